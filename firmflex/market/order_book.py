"""Continuous trading of one product: orders match by price, then by time, at the resting order's price."""

import heapq
import math
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

RESIDUE_KW = 1e-9


class Fill(NamedTuple):
    """A match, from the side of the incoming order: sales are positive. `counterparty` rested in the book."""

    counterparty: str
    power_kw: float
    price: float


@dataclass(order=True, slots=True)
class _Resting:
    rank: float
    arrival: int
    owner: str
    power_kw: float
    price: float


class OrderBook:
    def __init__(self) -> None:
        self._sells: list[_Resting] = []
        self._buys: list[_Resting] = []
        self._arrivals = count()

    def submit(self, owner: str, power_kw: float, limit_price: float, *, rests: bool = True) -> list[Fill]:
        """Sell positive power at the limit or above, or buy negative power at the limit or below.

        What finds no match waits in the book if the order `rests`, and is cancelled otherwise.
        """
        if not (math.isfinite(power_kw) and math.isfinite(limit_price)):
            raise ValueError("an order needs a finite power and price")
        sign, open_kw, fills = math.copysign(1, power_kw), abs(power_kw), []
        own, other = (self._sells, self._buys) if sign > 0 else (self._buys, self._sells)
        while open_kw > RESIDUE_KW and other and sign * (other[0].price - limit_price) >= 0:
            best = other[0]
            matched_kw = min(open_kw, best.power_kw)
            fills.append(Fill(best.owner, sign * matched_kw, best.price))
            open_kw, best.power_kw = open_kw - matched_kw, best.power_kw - matched_kw
            if best.power_kw <= RESIDUE_KW:
                heapq.heappop(other)
        if rests and open_kw > RESIDUE_KW:
            heapq.heappush(
                own, _Resting(sign * limit_price, next(self._arrivals), owner, open_kw, limit_price)
            )
        return fills


def quoted_book(wanted_kw: float, best_price: float, depth_kw: float | None, level_gap: float) -> OrderBook:
    """The other traders' orders that an order of `wanted_kw` can meet.

    Each level holds `depth_kw`, or any amount, and is worse than the one before by `level_gap`.
    """
    book, sign = OrderBook(), math.copysign(1, wanted_kw)
    level_kw = depth_kw or abs(wanted_kw)
    for level in range(math.ceil(abs(wanted_kw) / level_kw) if wanted_kw else 0):
        book.submit("others", -sign * level_kw, best_price - sign * level * level_gap)
    return book
