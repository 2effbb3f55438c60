"""The markets' side of the study: open each market in turn, clear it and keep the records.

`Session.play` yields what it asks of the participants and is sent their answers, so the same code serves
calls in process and messages over MQTT.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.auction import clear
from firmflex.market.calendar import blocks
from firmflex.market.products import Pricing
from firmflex.studies.market.clearing import clear_heat, clear_reserve, clear_spot, reported_price
from firmflex.studies.market.rules import PRICE_CAP, BiddingRules
from firmflex.studies.market.system import ReserveDemand, System
from firmflex.studies.market.trading import Books, Market, Offers, Participant
from firmflex.timeline import STEP_HOURS

WARM_UP_STEPS = 96
RESERVE_COLUMNS = ("awarded_mw", "capacity_eur_per_mw_h", "called_mw", "energy_eur_per_mwh")
Progress = Callable[[int, int], None]


class Call(NamedTuple):
    """A method of `Participant`, with its arguments for each of the first so many participants."""

    method: str
    arguments: Sequence[tuple[Any, ...]]


Asking = Generator[Call, list[Any], None]


@dataclass(frozen=True, slots=True)
class Records:
    """By step. `reserve` has `pos_` and `neg_` columns, whose prices are the highest accepted, or NaN."""

    price: FloatArray
    unserved_mw: FloatArray
    curtailed_mw: FloatArray
    heat_price: FloatArray
    heat_unserved_mw: FloatArray
    reserve: dict[str, FloatArray]
    books: list[Books]


class Session:
    """The first `thermal` of `count` participants are thermal plants. Load, trade and renewables bid here.

    In a `rehearsal` only the prices matter, and the participants keep no books.
    """

    def __init__(
        self, system: System, rules: BiddingRules, count: int, thermal: int, rehearsal: bool = False
    ) -> None:
        self._system, self._count, self._thermal, self._counts = system, count, thermal, not rehearsal
        steps, districts = system.step_count, len(system.heat_mw)
        demand_mw = system.load_mw + system.net_export_mw
        self._fixed_mw = np.column_stack([system.renewable_mw, -demand_mw])
        demand_price = np.where(demand_mw > 0, PRICE_CAP, -PRICE_CAP)
        self._fixed_price = np.column_stack([np.full(steps, rules.renewable_bid_eur_per_mwh), demand_price])
        self._heat_mw = np.array(list(system.heat_mw.values())).reshape(districts, steps).T
        names = [f"{side}_{column}" for side in ("pos", "neg") for column in RESERVE_COLUMNS]
        reserve = {name: np.full(steps, 0.0 if name.endswith("_mw") else np.nan) for name in names}
        price, unserved_mw, curtailed_mw = np.zeros((3, steps))
        heat = np.zeros((steps, districts)), np.zeros(steps)
        self.records = Records(price, unserved_mw, curtailed_mw, *heat, reserve, [])

    def play(self, progress: Progress | None = None) -> Asking:
        system, reserve = self._system, self._system.reserve
        # Backward in time, so that the plants end the warm-up as the first step needs them.
        for step in reversed(range(min(WARM_UP_STEPS, system.step_count))):
            yield from self._heat(step, self._thermal)
            yield from self._spot(step, self._thermal)
            yield Call("close", [(step, False)] * self._thermal)
        starting = self._blocks()
        for step in range(system.step_count):
            yield from self._heat(step, self._count)
            if reserve and step in starting:
                yield from self._tender(reserve, starting[step])
            yield from self._spot(step, self._count)
            if reserve:
                yield from self._activate(reserve, step)
            yield Call("close", [(step, self._counts)] * self._count)
            if progress and step in starting:
                progress(step, system.step_count)
        self.records.books.extend((yield Call("books", [()] * self._count)))

    def _blocks(self) -> dict[int, range]:
        horizon, count = self._system.horizon, self._system.step_count
        columns = (horizon.columns(block) for day in horizon.days for block in blocks(horizon, day))
        return {block.start: range(block.start, min(block.stop, count)) for block in columns}

    def _heat(self, step: int, count: int) -> Asking:
        if not self._system.heat_mw:
            return
        each: list[Offers] = yield Call("offers", [(Market.HEAT, range(step, step + 1))] * count)
        district = np.concatenate([np.zeros(0) if one.district is None else one.district for one in each])
        awarded_mw, price = clear_heat(_joined(each, district), self._heat_mw[step])
        self.records.heat_price[step] = price
        self.records.heat_unserved_mw[step] = max(self._heat_mw[step].sum() - awarded_mw.sum(), 0)
        paid = np.where(awarded_mw > 0, price[district.astype(int)], 0.0)
        yield _awards(Market.HEAT, each, awarded_mw, paid)

    def _tender(self, reserve: ReserveDemand, block: range) -> Asking:
        columns, records = slice(block.start, block.stop), self.records.reserve
        for market, side, demand_mw in (
            (Market.RESERVE_POS, "pos", reserve.pos_mw),
            (Market.RESERVE_NEG, "neg", reserve.neg_mw),
        ):
            each: list[Offers] = yield Call("offers", [(market, block)] * self._count)
            cleared = clear_reserve(_joined(each), float(demand_mw[columns].max()))
            records[f"{side}_awarded_mw"][columns] = cleared.awarded_mw.sum()
            if cleared.marginal_price is not None:
                hourly = cleared.marginal_price / (len(block) * STEP_HOURS)
                records[f"{side}_capacity_eur_per_mw_h"][columns] = hourly
            yield _awards(market, each, cleared.awarded_mw, cleared.price_paid)

    def _spot(self, step: int, count: int) -> Asking:
        each: list[Offers] = yield Call("offers", [(Market.SPOT, range(step, step + 1))] * count)
        book = _joined([*each, Offers(self._fixed_mw[step], self._fixed_price[step])])
        cleared, records = clear_spot(book.power_mw, book.price), self.records
        records.price[step] = price = float(reported_price(np.array(cleared.price)))
        renewables_mw, demand_mw = (self._fixed_mw[step] - cleared.awarded_mw[-2:]).tolist()
        records.curtailed_mw[step] = renewables_mw + max(demand_mw, 0)
        records.unserved_mw[step] = max(-demand_mw, 0)
        yield _awards(Market.SPOT, each, cleared.awarded_mw, np.full(len(book.price), price))

    def _activate(self, reserve: ReserveDemand, step: int) -> Asking:
        for market, side, called_mw in (
            (Market.CALL_POS, "pos", reserve.pos_called_mw[step]),
            (Market.CALL_NEG, "neg", reserve.neg_called_mw[step]),
        ):
            if called_mw > 0:
                each: list[Offers] = yield Call("offers", [(market, range(step, step + 1))] * self._count)
                book = _joined(each)
                cleared = clear(book.power_mw, book.price, float(called_mw), Pricing.PAY_AS_BID)
                self.records.reserve[f"{side}_called_mw"][step] = cleared.awarded_mw.sum()
                if cleared.marginal_price is not None:
                    self.records.reserve[f"{side}_energy_eur_per_mwh"][step] = cleared.marginal_price
                yield _awards(market, each, cleared.awarded_mw, cleared.price_paid)


def _joined(each: Sequence[Offers], district: FloatArray | None = None) -> Offers:
    power_mw = np.concatenate([one.power_mw for one in each])
    return Offers(power_mw, np.concatenate([one.price for one in each]), district)


def _awards(market: Market, each: Sequence[Offers], awarded_mw: FloatArray, price: FloatArray) -> Call:
    arguments, start = [], 0
    for offers in each:
        own = slice(start, start := start + len(offers.price))
        arguments.append((market, awarded_mw[own], price[own]))
    return Call("award", arguments)


def play_in_process(asking: Asking, participants: Sequence[Participant]) -> None:
    call = next(asking)
    while True:
        asked = zip(participants, call.arguments, strict=False)
        answers = [getattr(participant, call.method)(*arguments) for participant, arguments in asked]
        try:
            call = asking.send(answers)
        except StopIteration:
            return
