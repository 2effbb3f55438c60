"""What a bidder knows of day-ahead prices before they clear, and a few scenarios of how they may turn out."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray

DAY_STEPS = 96
ERROR_DAYS = 28
_STARTS, _MOST_ROUNDS = 8, 100


@dataclass(frozen=True, slots=True)
class PriceForecast:
    """The price of `lag_days` before, or else the user's `own` forecast.

    `earlier` are the prices of the steps just before the horizon, NaN where unknown. `own` runs over those
    steps and then the horizon. In the methods, `prices` are the outcomes over the horizon, of which only the
    first `known` have cleared, and no other is read.
    """

    earlier: FloatArray
    lag_days: int = 1
    own: FloatArray | None = None
    scenarios: int = 5

    def expected(self, prices: FloatArray, known: int) -> FloatArray:
        """A price for each step of the horizon."""
        cleared = np.concatenate([self.earlier, prices[:known]])
        if self.own is not None:
            return np.concatenate([prices[:known], self.own[len(cleared) :]])
        return np.concatenate(
            [prices[:known], np.resize(cleared[-self.lag_days * DAY_STEPS :], len(prices) - known)]
        )

    def errors(self, prices: FloatArray, known: int, steps: int) -> FloatArray:
        """Outcome less forecast over `steps` steps, from this time of day on each recent full day."""
        cleared, lag = np.concatenate([self.earlier, prices[:known]]), self.lag_days * DAY_STEPS
        forecast = np.concatenate([np.full(lag, np.nan), cleared]) if self.own is None else self.own
        error = cleared - forecast[: len(cleared)]
        starts = (len(error) - back * DAY_STEPS for back in range(1, ERROR_DAYS + 1))
        days = [error[start : start + steps] for start in starts if 0 <= start <= len(error) - steps]
        return np.array([day for day in days if np.isfinite(day).all()]).reshape(-1, steps)

    def likely(self, prices: FloatArray, known: int, steps: int, seed: int) -> tuple[FloatArray, FloatArray]:
        """Scenarios over the horizon that differ in the next `steps` steps, and their probabilities."""
        errors = self.errors(prices, known, steps)
        random = np.random.default_rng([seed, known])
        centres, weights = k_means(errors if len(errors) else np.zeros((1, steps)), self.scenarios, random)
        scenarios = np.tile(self.expected(prices, known), (len(centres), 1))
        scenarios[:, known : known + steps] += centres
        return scenarios, weights


def k_means(points: FloatArray, most: int, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """At most `most` centres, and the share of the points that each stands for: the best of a few starts."""
    tries = [_lloyd(points, _spread_out(points, most, random)) for _ in range(_STARTS)]
    return min(tries, key=lambda found: _distances(points, found[0]).min(axis=1).sum())


def _distances(points: FloatArray, centres: FloatArray) -> FloatArray:
    squared: FloatArray = ((points[:, None] - centres) ** 2).sum(axis=2)
    return squared


def _spread_out(points: FloatArray, most: int, random: np.random.Generator) -> FloatArray:
    """The k-means++ start. It ends early where the points are fewer or coincide."""
    centres = points[[random.integers(len(points))]]
    while len(centres) < most and (far := _distances(points, centres).min(axis=1)).any():
        centres = np.vstack([centres, points[random.choice(len(points), p=far / far.sum())]])
    return centres


def _lloyd(points: FloatArray, centres: FloatArray) -> tuple[FloatArray, FloatArray]:
    for _ in range(_MOST_ROUNDS):
        nearest = _distances(points, centres).argmin(axis=1)
        used, counts = np.unique(nearest, return_counts=True)
        before, centres = centres, np.array([points[nearest == centre].mean(axis=0) for centre in used])
        if np.array_equal(before, centres):
            break
    return centres, counts / len(points)
