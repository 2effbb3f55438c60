"""Bid for mFRR, bid day-ahead, dispatch: three solves a day, each seeing to the end of the day after next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.portfolio.model import Portfolio, hourly
from firmflex.studies.portfolio.outlook import Lot, lots, marginal_price, price_scenarios
from firmflex.studies.portfolio.pools import Pool
from firmflex.studies.portfolio.stage import Books, Solve, Stage, tree

ONE_DAY = timedelta(days=1)
NOON = time(12)


@dataclass(frozen=True, slots=True)
class Bid:
    lot: Lot
    power_mw: float
    won: bool


@dataclass(frozen=True, slots=True)
class Record:
    """All that happened under one view of prices."""

    books: Books = field(default_factory=Books)
    bids: list[Bid] = field(default_factory=list)
    curves: dict[int, tuple[FloatArray, FloatArray]] = field(default_factory=dict)
    solves: list[Solve] = field(default_factory=list)


def delivery_prices(portfolio: Portfolio) -> FloatArray:
    market = portfolio.market
    return hourly(market.day_ahead_eur_per_mwh[market.horizon.columns(portfolio.horizon.steps)])


def roll(
    portfolio: Portfolio, pools: Sequence[Pool], view: str, day_done: Callable[[], None] = lambda: None
) -> Record:
    record = Record()
    for day in portfolio.horizon.days:
        _Cycle(portfolio, pools, view, record, day).play()
        day_done()
    return record


class _Cycle:
    """From noon before a delivery day to noon on it. The first starts and the last ends at midnight."""

    def __init__(
        self, portfolio: Portfolio, pools: Sequence[Pool], view: str, record: Record, day: date
    ) -> None:
        self._portfolio, self._pools, self._view, self._record, self._day = (
            portfolio,
            pools,
            view,
            record,
            day,
        )
        self._prices = delivery_prices(portfolio)
        self._now, self._midnight = self._hour(day - ONE_DAY, NOON), self._hour(day)
        self._day_end, self._end = self._hour(day + ONE_DAY), self._hour(day + 2 * ONE_DAY)

    def _hour(self, day: date, clock: time = time()) -> int:
        portfolio = self._portfolio
        return min(max(0, portfolio.hour_of(portfolio.horizon.step(day, clock))), portfolio.hour_count)

    def play(self) -> None:
        record, eve = self._record, self._day - ONE_DAY
        today = lots(self._portfolio, self._day, eve)
        bidding = self._stage(self._midnight, [*today, *self._later_lots(eve)])
        if today:
            record.solves.append(bidding.solve(f"reserve solve for {self._day}"))
            for lot in today:
                self._tender(bidding, lot)
        record.solves.append(bidding.solve(f"day-ahead solve for {self._day}"))
        for hour, (edges, volumes) in bidding.curves().items():
            record.curves[hour] = edges, volumes
            record.books.sold_mw[hour] = float(np.interp(self._prices[hour], edges, volumes))
        dispatch = self._stage(self._day_end, self._later_lots(self._day))
        record.solves.append(dispatch.solve(f"dispatch solve for {self._day}"))
        until = self._hour(self._day, NOON) if self._end > self._day_end else self._end
        dispatch.carry_out(until - self._now)

    def _later_lots(self, last_known: date) -> list[Lot]:
        return lots(self._portfolio, self._day + ONE_DAY, last_known) if self._end > self._day_end else []

    def _stage(self, cleared_until: int, open_lots: Sequence[Lot]) -> Stage:
        scenarios = price_scenarios(self._portfolio, self._view, range(cleared_until, self._end))
        nodes = tree(range(self._now, cleared_until), self._prices, scenarios, rough_from=self._day_end)
        return Stage(self._portfolio, self._pools, self._record.books, nodes, open_lots)

    def _tender(self, bidding: Stage, lot: Lot) -> None:
        bid = Bid(lot, bidding.bid_mw(lot), lot.price <= marginal_price(self._portfolio, lot) + 1e-9)
        bidding.settle(lot, bid.won)
        if bid.power_mw:
            self._record.bids.append(bid)
            self._record.books.awarded_mw.update(
                {(lot.direction, hour): bid.power_mw * bid.won for hour in lot.hours}
            )
