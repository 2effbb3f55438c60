"""How much of what a pool holds it keeps back for devices that fail."""

import math
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray

_BISECTIONS = 50


@dataclass(frozen=True, slots=True)
class Backup:
    """Survive the loss of the largest unit, or of units that fail independently, or both.

    `failure_rate` is the chance that a unit is out in a step, and `reliability` the least chance that the
    others then make up for all that are.
    """

    largest_unit: bool = False
    failure_rate: float = 0.0
    reliability: float = 0.999

    def __bool__(self) -> bool:
        return self.largest_unit or self.failure_rate > 0

    def margin_kw(self, held_kw: FloatArray, largest_kw: FloatArray, squares_kw2: FloatArray) -> FloatArray:
        """By step, from the sum, the maximum and the sum of squares of the shares. It scales as they do."""
        margin_kw = largest_kw * self.largest_unit
        if rate := self.failure_rate:
            beyond_kw = _excess_kw(rate * (1 - rate) * squares_kw2, largest_kw, 1 - self.reliability)
            margin_kw = np.maximum(margin_kw, rate * held_kw + beyond_kw)
        return np.minimum(margin_kw, held_kw)


def _excess_kw(variance: FloatArray, largest_kw: FloatArray, chance: float) -> FloatArray:
    """What a loss exceeds its mean by with at most this chance, by Bennett's inequality.

    Unlike the normal approximation, that holds for few and unequal units too.
    """
    unit_kw = np.where(largest_kw > 0, largest_kw, 1.0)
    spread, goal = np.maximum(variance / unit_kw**2, 1e-12), -math.log(chance)
    # Bernstein's inequality is weaker, and so gives the upper end.
    low, high = np.zeros_like(spread), 2 * goal / 3 + np.sqrt(2 * goal * spread)
    for _ in range(_BISECTIONS):
        units = (low + high) / 2
        enough = (spread + units) * np.log1p(units / spread) - units >= goal
        low, high = np.where(enough, low, units), np.where(enough, units, high)
    excess_kw: FloatArray = high * largest_kw
    return excess_kw
