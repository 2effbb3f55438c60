"""The markets for reserve capacity and reserve energy."""

from collections.abc import Iterator
from datetime import date
from functools import partial

from firmflex.market.calendar import on_the_eve
from firmflex.market.minutes import TenderMinutes
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.tenders import announce, award
from firmflex.market.terms import ReserveMarket
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.desks.base import Desk, Floor
from firmflex.protocols.exchange import Exchange, NoAnswer
from firmflex.timeline import STEP_MINUTES


class CapacityDesk(Desk):
    """The tenders of one family of products, such as `afrr`."""

    def __init__(self, exchange: Exchange, floor: Floor, family: str) -> None:
        super().__init__(exchange, floor)
        markets = floor.scenario.markets
        self._markets = [
            markets[name] for name in PRODUCT_KINDS if name in markets and name.startswith(family)
        ]

    def agenda(self) -> Iterator[Appointment]:
        for day in self._horizon.days:
            for gate in sorted({market.closes for market in self._markets}):
                closing = {market.product: market for market in self._markets if market.closes == gate}
                yield Appointment(
                    on_the_eve(self._horizon, day, gate), Turn.GATE, partial(self._tender, day, closing)
                )

    async def _tender(self, day: date, markets: dict[str, ReserveMarket]) -> None:
        horizon, known = self._horizon, self._horizon.steps_of(day).start
        lots = [
            lot
            for name in markets
            for lot in announce(self._scenario.market_as_seen(name, known), horizon, day)
        ]
        reply = await self._ask_pool(m.Tender(lots), m.Bids)
        offered = {bid.product: bid for bid in reply.bids}
        products = [lot.product for lot in lots]
        bids = [award(markets[p.name], horizon, day, offered[p]) for p in products if p in offered]
        self._floor.bids += bids
        self._floor.gaps += [] if reply.gap is None else [reply.gap]
        await self._ask_operator(m.Award(products, bids), m.Done)
        if isinstance(done := await self._ask_pool(m.Award(products, bids), m.Done), m.Confirmed):
            gate = on_the_eve(horizon, day, next(iter(markets.values())).closes)
            self._floor.tenders.append(TenderMinutes(gate, done.minutes))


class ReserveEnergyDesk(Desk):
    """Takes the energy bids that capacity awards oblige, and hands them to the grid operator to call."""

    def agenda(self) -> Iterator[Appointment]:
        if names := [name for name, market in self._scenario.markets.items() if market.energy]:
            ahead = max(-(-self._rules.reserve_energy_gate_minutes // STEP_MINUTES), 1)
            for step in self._horizon.steps:
                yield Appointment(
                    step - ahead, Turn.ENERGY_GATE, partial(self._close, step, step - ahead, names)
                )

    async def _close(self, step: int, now: int, names: list[str]) -> None:
        column, rules = step - self._horizon.steps.start, self._rules
        known = self._scenario.cleared_until(now)
        expected = {
            name: float(self._scenario.market_as_seen(name, known).energy_price_eur_per_mwh[column])
            for name in names
        }
        reply = await self._ask_pool(m.EnergyGate(step, expected), m.EnergyBids)
        if reply.eur_per_mwh.keys() != expected.keys():
            raise NoAnswer("the aggregator did not bid reserve energy for each product")
        limit, tick, prices = rules.reserve_energy_price_limit, rules.energy_price_tick, {}
        for name, price in reply.eur_per_mwh.items():
            own = self._scenario.markets[name].energy
            asked = price if own is None or own.bid_price is None else float(own.bid_price[column])
            prices[name] = min(max(round(asked / tick) * tick, -limit), limit)
        await self._ask_operator(m.EnergyBids(step, prices), m.Done)
