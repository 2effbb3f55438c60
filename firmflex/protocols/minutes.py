"""How an aggregator keeps the account of its negotiation. Nothing is decided from it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from firmflex.aggregation.rounds import Assembly
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray, IntArray
from firmflex.flexibility.envelope import Envelopes
from firmflex.market.limiting import alone_kw, limit_of
from firmflex.market.minutes import Exchanged, Limit, LotMinutes
from firmflex.market.products import Product
from firmflex.market.settlement import FUEL_AND_WEAR
from firmflex.protocols import messages as m
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.roster import Line, Roster

# A product may be negotiated again and again during delivery.
MOST_EXCHANGES_KEPT = 50


class Minutes:
    """A line to the members that counts what is said on it about one product."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._bidding: list[Exchanged] = []
        self._awarding: list[Exchanged] = []
        self._open = self._bidding
        self._price_rounds = 0
        self._alone_kw: FloatArray = np.zeros(1)
        self._limit: Limit | None = None

    async def ask(
        self, roster: Roster, requests: Iterable[tuple[Sequence[Address], AnyBody]]
    ) -> dict[Address, AnyBody]:
        requests = list(requests)
        replies = await self._line.ask(roster, requests)
        asked: dict[str, list[Address]] = {}
        for members, body in requests:
            if members:
                asked.setdefault(type(body).__name__, []).extend(members)
        for request, members in sorted(asked.items()):
            kinds = Counter(type(replies[member]).__name__ for member in members if member in replies)
            self._enter(Exchanged(request, len(members), dict(sorted(kinds.items()))))
        return replies

    def _enter(self, exchanged: Exchanged) -> None:
        if self._open and replace(last := self._open[-1], times=1) == exchanged:
            self._open[-1] = replace(last, times=last.times + 1)
        elif len(self._open) < MOST_EXCHANGES_KEPT:
            self._open.append(exchanged)

    def sum_alone(self, own: Envelopes, prepared: Iterable[m.Prepared]) -> FloatArray:
        """The most that each step can hold alone, from the own offers and those of sub-aggregators."""
        self._alone_kw = alone_kw(own)
        for part in prepared:
            if part.alone_kw is not None and part.alone_kw.shape == self._alone_kw.shape:
                self._alone_kw += part.alone_kw
        return self._alone_kw

    def note(self, assembly: Assembly, size: Size, held_kw: FloatArray) -> None:
        self._price_rounds += assembly.rounds
        self._limit = limit_of(assembly, size, self._alone_kw + held_kw)

    def close_bidding(self) -> None:
        self._open = self._awarding

    def of(self, product: Product) -> LotMinutes:
        return LotMinutes(product, [*self._bidding], [*self._awarding], self._price_rounds, self._limit)


def spot_only_cents(report: m.Report) -> IntArray:
    """A device that names no figure is taken to have had its schedule in any case, as in the sharing."""
    if report.spot_only_cents is not None:
        return np.array(report.spot_only_cents, np.int64)
    total = np.zeros(len(report.schedule_kw), np.int64)
    for item in ("day_ahead", FUEL_AND_WEAR):
        total += np.array(report.cents.get(item, 0), np.int64)
    return total
