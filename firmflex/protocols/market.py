"""The markets' side: the call to plan each day, and the markets that follow it."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial

import numpy as np

from firmflex.market.calendar import on_the_eve
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.tenders import announce
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.desks.base import Desk, Floor
from firmflex.protocols.desks.imbalance import ImbalanceDesk
from firmflex.protocols.desks.reserve import CapacityDesk, ReserveEnergyDesk
from firmflex.protocols.desks.spot import ContinuousDesk, DayAheadDesk, IntradayAuctionDesk
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.messages import Address
from firmflex.scenario import Scenario

DESKS: dict[str, Callable[[Exchange, Floor], Desk]] = {
    "fcr-market": partial(CapacityDesk, family="fcr"),
    "afrr-market": partial(CapacityDesk, family="afrr"),
    "mfrr-market": partial(CapacityDesk, family="mfrr"),
    "reserve-energy-market": ReserveEnergyDesk,
    "day-ahead-market": DayAheadDesk,
    "intraday-auctions": IntradayAuctionDesk,
    "intraday-market": ContinuousDesk,
    "imbalance-settlement": ImbalanceDesk,
}
"""The markets by the name of their agent."""


def is_market(sender: Address, market: Address) -> bool:
    """Whether the sender is this market agent, or one of the markets beside it."""
    return sender == market or (sender.container == market.container and sender.agent in DESKS)


class MarketSide(Desk):
    """Trades with one aggregator at the scenario's prices, and keeps the record of it.

    `desks` gives each market's own exchange, by name; one that has none speaks through `exchange`.
    `kept_cents` is what the markets paid less what the aggregator passed on to its devices, by item.
    """

    def __init__(
        self,
        exchange: Exchange,
        scenario: Scenario,
        aggregator: Address,
        operator: Address,
        patience_s: float,
        desks: Mapping[str, Exchange] | None = None,
    ) -> None:
        floor = Floor(scenario, aggregator, operator, patience_s, np.zeros(len(scenario.horizon.steps)))
        super().__init__(exchange, floor)
        self._desks = [desk((desks or {}).get(name, exchange), floor) for name, desk in DESKS.items()]
        self.bids, self.trades, self.activations = floor.bids, floor.trades, floor.activations
        self.working_points, self.group_energy = floor.working_points, floor.group_energy
        self.kept_cents, self.gaps, self.tenders = floor.kept_cents, floor.gaps, floor.tenders

    def agenda(self) -> Iterator[Appointment]:
        for day in self._horizon.days:
            now = on_the_eve(self._horizon, day, self._rules.planning_time)
            yield Appointment(now, Turn.GATE, partial(self._plan, day))
        for desk in self._desks:
            yield from desk.agenda()

    async def _plan(self, day: date) -> None:
        scenario, steps = self._scenario, self._horizon.steps_of(day)
        markets = (
            scenario.market_as_seen(name, steps.start) for name in PRODUCT_KINDS if name in scenario.markets
        )
        lots = [lot for market in markets for lot in announce(market, self._horizon, day)]
        await self._ask_pool(m.Plan(steps, scenario.outlook(steps.start), lots), m.Schedule)
