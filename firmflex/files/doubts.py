"""Prices that are valid numbers, but look like what a faulty feed sends in place of missing ones."""

from datetime import UTC

import numpy as np

from firmflex.errors import Problem
from firmflex.files.steps import GERMAN_TIME, Series, describe
from firmflex.timeline import start_of

_SHORTEST_DAY_STEPS, _HOUR_STEPS = 92, 4
_CLEARLY_NOT_ZERO = 5.0


def doubtful_zeros(prices: Series) -> list[Problem]:
    """Exact zeros for a day or longer, and zeros in just one of autumn's two hours. Either may be true."""
    if not (prices.unit or prices.values.any()):
        return []  # A bare table of nothing but zeros was made so on purpose.
    edges = np.flatnonzero(np.diff(prices.values == 0, prepend=False, append=False)).reshape(-1, 2)
    runs = [
        range(prices.steps[first], prices.steps[stop - 1] + 1)
        for first, stop in edges.tolist()
        if stop - first >= _SHORTEST_DAY_STEPS or _is_odd_autumn_hour(prices, first, stop)
    ]
    if not runs:
        return []
    cause = f"{prices.label} is exactly 0 from {describe(runs, UTC)}, as some feeds send for unknown prices"
    return [Problem(prices.place, cause, "Compare with a second source, and empty the cells if it is wrong")]


def _is_odd_autumn_hour(prices: Series, first: int, stop: int) -> bool:
    around = np.concatenate([prices.values[max(first - 1, 0) : first], prices.values[stop : stop + 1]])
    if stop - first != _HOUR_STEPS or not len(around) or np.abs(around).min() < _CLEARLY_NOT_ZERO:
        return False
    hours = (int(prices.steps[first]) + shift for shift in (0, _HOUR_STEPS))
    return any(start_of(step).astimezone(GERMAN_TIME).fold for step in hours)
