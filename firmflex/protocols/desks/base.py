"""What all markets share."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.minutes import TenderMinutes
from firmflex.market.records import Activation, Bid, GroupEnergy, Trade, WorkingPoint
from firmflex.protocols.agenda import Appointment
from firmflex.protocols.exchange import Exchange, Reply
from firmflex.protocols.messages import Address, AnyBody
from firmflex.scenario import Scenario


@dataclass(slots=True)
class Floor:
    """Whom the markets trade with, and their record of it. `position_kw` is the sum of the trades by step."""

    scenario: Scenario
    aggregator: Address
    operator: Address
    patience_s: float
    position_kw: FloatArray
    bids: list[Bid] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    activations: list[Activation] = field(default_factory=list)
    working_points: list[WorkingPoint] = field(default_factory=list)
    group_energy: list[GroupEnergy] = field(default_factory=list)
    kept_cents: Counter[str] = field(default_factory=Counter)
    gaps: list[float] = field(default_factory=list)
    tenders: list[TenderMinutes] = field(default_factory=list)

    def position(self, steps: range) -> FloatArray:
        return self.position_kw[self.scenario.horizon.columns(steps)].copy()

    def enter(self, market: str, now: int, steps: range, power_kw: FloatArray, prices: FloatArray) -> None:
        self.position_kw[self.scenario.horizon.columns(steps)] += power_kw
        self.trades += [
            Trade(market, now, steps[at], float(power_kw[at]), float(prices[at]))
            for at in np.flatnonzero(power_kw).tolist()
        ]


class Desk:
    """One market. It starts all its exchanges, at the times of its agenda."""

    def __init__(self, exchange: Exchange, floor: Floor) -> None:
        self._exchange, self._floor = exchange, floor
        self._scenario, self._horizon, self._rules = (
            floor.scenario,
            floor.scenario.horizon,
            floor.scenario.rules,
        )

    def agenda(self) -> Iterator[Appointment]:
        raise NotImplementedError

    async def _ask_pool(self, body: AnyBody, expected: type[Reply]) -> Reply:
        return await self._exchange.ask(self._floor.aggregator, body, expected, self._floor.patience_s)

    async def _ask_operator(self, body: AnyBody, expected: type[Reply]) -> Reply:
        return await self._exchange.ask(self._floor.operator, body, expected, self._floor.patience_s)
