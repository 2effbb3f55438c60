"""The sizes that a product may have."""

import math
from dataclasses import dataclass

from firmflex.flexibility.envelope import LEAST_KW

# A sum of shares that misses a size by this share of it is a rounding error, not a smaller product.
ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class Size:
    """From `min_kw` to `max_kw`, in whole multiples of `step_kw` where that is not zero."""

    min_kw: float = 0.0
    step_kw: float = 0.0
    max_kw: float = math.inf

    def fit(self, power_kw: float) -> float:
        """The largest allowed size that this power covers, or zero."""
        generous_kw = power_kw * (1 + ROUNDING)
        fitted = self.max_kw if generous_kw >= self.max_kw else power_kw
        if self.step_kw:
            lots = math.floor(min(generous_kw, self.max_kw * (1 + ROUNDING)) / self.step_kw)
            fitted = round(lots * self.step_kw, 9)
        return fitted if fitted * (1 + ROUNDING) >= max(self.min_kw, 10 * LEAST_KW) else 0.0

    def settled(self, reached_kw: float, bound_kw: float, gap: float) -> bool:
        """Whether no power up to the bound would give a size that is larger by more than the gap."""
        best_kw = self.fit(bound_kw)
        return self.fit(reached_kw) >= best_kw * (1 - gap) or reached_kw >= bound_kw * (1 - ROUNDING)
