"""Two-sided bid curves for a spot auction: a pool buys at low prices and sells at high ones."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.settlement import in_ticks


@dataclass(frozen=True, slots=True)
class BidCurves:
    """A staircase for each step, with sales positive. Arrays are stairs by steps.

    Row 0 of `power_kw` holds at any price, and row n + 1 from row n of `from_price` upward.
    """

    power_kw: FloatArray
    from_price: FloatArray

    @classmethod
    def at_any_price(cls, power_kw: FloatArray) -> "BidCurves":
        return cls(power_kw[None], np.empty((0, len(power_kw))))

    def is_valid(self, steps: int) -> bool:
        """Whether there is a curve for each step, and none sells less at a higher price."""
        stairs = len(self.from_price) + 1 if self.from_price.ndim else 0
        if (self.power_kw.shape, self.from_price.shape) != ((stairs, steps), (stairs - 1, steps)):
            return False
        return all((np.diff(part, axis=0) >= 0).all() for part in (self.power_kw, self.from_price))

    def cleared_kw(self, price: FloatArray) -> FloatArray:
        """What each curve trades at its step's uniform price."""
        stair = (self.from_price <= price).sum(axis=0)
        return np.take_along_axis(self.power_kw, stair[None], axis=0).ravel()


def rising_curves(
    prices: FloatArray,
    power_kw: FloatArray,
    weights: FloatArray,
    tick_kw: float,
    price_tick: float,
    price_limits: tuple[float, float],
) -> BidCurves:
    """The rising curves nearest to what a pool would do in each price scenario, given as scenarios by steps.

    A store may sell less in a scenario with a higher price, since other hours are higher still. Exchanges
    take no such curve, so those points are replaced by their weighted mean.
    """
    from scipy.optimize import isotonic_regression

    order = np.argsort(prices, axis=0, kind="stable")
    prices, power_kw = (np.take_along_axis(part, order, axis=0) for part in (prices, power_kw))
    for step in range(prices.shape[1]):
        power_kw[:, step] = isotonic_regression(power_kw[:, step], weights=weights[order[:, step]]).x
    halfway = np.round((prices[1:] + prices[:-1]) / 2 / price_tick) * price_tick
    return BidCurves(in_ticks(power_kw, tick_kw), halfway.clip(*price_limits))
