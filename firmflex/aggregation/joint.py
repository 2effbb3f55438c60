"""The pool's side of joint planning: prices for each step, under which devices' reserve adds up to flat bids.

It is the alternating direction method of multipliers. A step that is short of reserve gets dearer, and the
steps of a block always average its expected price until its size is fixed to whole lots.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.flexibility.planning.terms import PULL, WAYS, Prospect, Prospects, ReservePrices, Wishes

# The barrier falls from the first to the second of these multiples of the usual price.
FIRST_BARRIER, LAST_BARRIER = 0.02, 0.0003
# The parts of the rounds in which devices review their blocks, and in which sizes are fixed one after
# another.
REVIEWS_FROM, REVIEWS_TO, SIZES_FROM, SIZES_TO = 0.1, 0.6, 0.55, 0.8
# Devices plan for a fixed size times 1 + this over the rounds, since fewer rounds leave their sum less even.
MARGIN_ROUNDS = 1.0
# A size is rounded up by at most this share of a lot for each round.
ROUND_UP_PER_ROUND, MOST_ROUND_UP = 0.004, 0.25
# A fixed size falls by a lot if this multiple of its price cannot buy it.
DEAREST = 1.5
# The barrier keeps answers inside their limits. A size counts as reached within this multiple of it.
NEARLY = 15
# After a size has fallen, the devices get this many rounds to answer before the next one does.
SETTLING_ROUNDS = 3
# Lots finer than this share of the size need no rounding.
FINE_LOTS = 0.01


def rounds_for(devices: int | None) -> int:
    """Each round is a message to every agent. A small pool can afford more, and its lumps need more."""
    return 60 if devices is not None and devices <= 1000 else 20


def _level(prices: FloatArray, power_kw: FloatArray, ease: FloatArray, mean_price: float) -> float:
    """The flat power at which the steps' new prices, none below zero, have this mean."""
    free_at = power_kw - prices * ease
    order = np.argsort(free_at)
    levels = (mean_price * len(prices) + np.cumsum((free_at / ease)[order])) / np.cumsum(1 / ease[order])
    return float(levels.min())


@dataclass(slots=True)
class _Block:
    """One prospect's size: the level that its price buys and, once they are fixed, its whole lots."""

    prospect: Prospect
    size: Size
    rounds: int
    level_kw: float = 0.0
    fixed_kw: float | None = None
    # The share of the fixed size that even the dearest price does not buy.
    missed: float = 0.0

    @property
    def coarse(self) -> bool:
        return (
            self.level_kw < self.size.min_kw * (1 + MARGIN_ROUNDS / self.rounds)
            or self.size.step_kw > FINE_LOTS * self.level_kw
        )

    @property
    def rounded_kw(self) -> float:
        lot_kw = self.size.step_kw if self.level_kw >= self.size.min_kw else self.size.min_kw
        return self.size.fit(self.level_kw + min(ROUND_UP_PER_ROUND * self.rounds, MOST_ROUND_UP) * lot_kw)

    def next_prices(self, prices: FloatArray, power_kw: FloatArray, ease: FloatArray) -> FloatArray:
        self.level_kw = aim_kw = max(_level(prices, power_kw, ease, self.prospect.price), 0.0)
        self.missed = 0.0
        if self.fixed_kw:
            dearest_kw = _level(prices, power_kw, ease, DEAREST * self.prospect.price)
            self.missed = 1 - dearest_kw / self.fixed_kw
            aim_kw = min(self.fixed_kw * (1 + MARGIN_ROUNDS / self.rounds), dearest_kw)
        elif self.level_kw == 0:
            aim_kw = _level(prices, power_kw, ease, self.prospect.price)
        return (prices + (aim_kw - power_kw) / ease).clip(min=0)


def _give_up_some(blocks: list[_Block], nearly: float, rounds_left: int) -> bool:
    """Take a lot from the sizes that are furthest out of reach. That may bring the others within it."""
    missed = sorted((block for block in blocks if block.missed > nearly), key=lambda block: -block.missed)
    for block in missed[: math.ceil(len(missed) * SETTLING_ROUNDS / rounds_left)]:
        block.fixed_kw = block.size.fit((block.fixed_kw or 0.0) - block.size.step_kw / 2)
    return bool(missed)


def _fix_some(blocks: list[_Block], rounds_left: int) -> None:
    """Fix those first that rounding moves least, so that the others can take up what these leave."""
    loose = [block for block in blocks if block.fixed_kw is None and block.coarse]
    loose.sort(key=lambda block: abs(block.rounded_kw - block.level_kw) * block.prospect.price)
    for block in loose[: math.ceil(len(loose) / rounds_left)]:
        block.fixed_kw = block.rounded_kw


def plan_jointly(
    prospects: Prospects, sizes: Sequence[Size], rounds: int
) -> Generator[ReservePrices, Wishes, FloatArray]:
    """Yields each round's prices and takes the summed wishes. Returns the last prices."""
    usual = prospects.usual_price
    # Reserve that no market buys must cost something, or a device would hold it for nothing.
    prices = np.full((len(WAYS), len(prospects.steps)), -usual)
    for prospect in prospects.prospects:
        prices[prospects.cells(prospect)] = prospect.price
    asked, settled = prices.copy(), prices.copy()
    blocks = [
        _Block(prospect, size, rounds) for prospect, size in zip(prospects.prospects, sizes, strict=True)
    ]
    settled_from = 0
    for number in range(rounds):
        barrier = usual * FIRST_BARRIER * (LAST_BARRIER / FIRST_BARRIER) ** (number / max(rounds - 1, 1))
        review = (((number + end) / rounds - REVIEWS_FROM) / (REVIEWS_TO - REVIEWS_FROM) for end in (0, 1))
        wishes = yield ReservePrices(asked, settled, barrier, *review)
        before, prices = prices, prices.copy()
        if SIZES_FROM * rounds <= number < SIZES_TO * rounds:
            _fix_some(blocks, math.ceil(SIZES_TO * rounds) - number)
        for block in blocks:
            cells = prospects.cells(block.prospect)
            span_kw = wishes.span_kw[cells[1]]
            ease = np.maximum(span_kw, 1e-3 * span_kw.max() + 1e-9) / (PULL * usual)
            prices[cells] = block.next_prices(before[cells], wishes.power_kw[cells], ease)
            if block.fixed_kw == 0:
                before[cells] = prices[cells] = -usual
        if number >= settled_from and _give_up_some(blocks, NEARLY * barrier / usual, rounds - number):
            settled_from = number + SETTLING_ROUNDS
        asked, settled = 2 * prices - before, (settled + prices) / 2
    return prices.clip(min=0)
