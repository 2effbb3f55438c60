"""Tender periods and the price of called energy, under Swiss and German rules."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.calendar import blocks
from firmflex.timeline import Horizon

RULES = ("swiss", "german")
SWISS_SPOT_FACTORS = {"pos": 1.2, "neg": 0.8}
MeritOrder = tuple[FloatArray, FloatArray]
"""The prices that providers ask, and the MW at each."""


def period_edges(horizon: Horizon, rules: str) -> IntArray:
    """The columns at which calendar weeks or four-hour blocks begin, and the end of the last."""
    if rules == "swiss":
        weeks = groupby(horizon.days, key=lambda day: day.isocalendar()[:2])
        starts = [horizon.step(next(days)) for _, days in weeks]
    else:
        starts = [block.start for day in horizon.days for block in blocks(horizon, day)]
    return np.array([step - horizon.steps.start for step in (*starts, horizon.steps.stop)])


def swiss_energy_price(horizon: Horizon, spot: FloatArray, direction: str) -> FloatArray:
    """Upward energy earns at least the week's base price. Downward energy costs at most that."""
    edges = period_edges(horizon, "swiss")
    base = np.repeat(np.add.reduceat(spot, edges[:-1]) / np.diff(edges), np.diff(edges))
    indexed = SWISS_SPOT_FACTORS[direction] * spot
    price: FloatArray = np.maximum(indexed, base) if direction == "pos" else -np.minimum(indexed, base)
    return price


def german_energy_price(orders: Mapping[int, MeritOrder], called_mw: FloatArray) -> FloatArray:
    """The price of the dearest bid that each call reaches. `orders` goes by column.

    A step without a merit order of its own gets the median of what its call would cost in the others.
    """
    price = np.zeros(len(called_mw))
    unknown = np.setdiff1d(np.arange(len(called_mw)), list(orders))
    price[unknown] = np.median([_marginal(order, called_mw[unknown]) for order in orders.values()], axis=0)
    for column, order in orders.items():
        if 0 <= column < len(price):
            price[column] = _marginal(order, called_mw[column : column + 1])[0]
    return price


def _marginal(order: MeritOrder, called_mw: FloatArray) -> FloatArray:
    prices, power_mw = order
    rising = np.argsort(prices)
    reached = np.searchsorted(np.cumsum(power_mw[rising]), called_mw - 1e-9).clip(max=len(prices) - 1)
    return np.asarray(prices[rising[reached]])
