"""The cheapest schedule of a store, by dynamic programming over its state.

The cost from any step to the end is a piecewise-linear function of the state, which is carried back exactly.
It need not be convex. So a step has one net power, and a lossy battery cannot earn at negative prices by
charging and discharging at once.
"""

from typing import NamedTuple

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.devices.stores import (
    FEED_COST,
    HIGH,
    INFLOW,
    KEEP,
    LOW,
    MAX_KW,
    MIN_KW,
    PER_KW_DRAWN,
    PER_KW_FED,
    Stores,
)
from firmflex.flexibility.compiled import ZERO, leaf, lean_kernel, over_rows
from firmflex.flexibility.piecewise import (
    SAME_X,
    SLOPE,
    VALUE,
    X,
    append,
    convolve,
    corner_before,
    value_from,
)

# Among plans of equal cost this picks the one that moves least energy.
TIE_BREAK_EUR_PER_MWH = 1e-5
_POWER = SLOPE + 1
_USUAL_CORNERS = 32
# A convolution has fewer corners than this for each corner of the cost to go.
_GROWTH = 16


@leaf
def gain(store: FloatArray, t: int, power_kw: float) -> float:
    """How one store's state changes in a step, inflow included."""
    return float(store[INFLOW, t] - power_kw * store[PER_KW_DRAWN if power_kw < 0 else PER_KW_FED, t])


@leaf
def _step_cost(
    store: FloatArray, t: int, price: float, usual_kw: float, spread: float, cost: FloatArray
) -> int:
    """A step's cost against the state that it takes, with each corner's power in a further column."""
    least, most, count = store[MIN_KW, t], store[MAX_KW, t], 0
    for corner in (least, min(0.0, usual_kw), max(0.0, usual_kw), most):
        power = min(max(corner, least), most)
        taken = -gain(store, t, power)
        value = store[FEED_COST, t] * max(power, 0.0) - price * power + spread * abs(power - usual_kw)
        if count and taken - cost[count - 1, X] <= SAME_X:
            if value >= cost[count - 1, VALUE]:
                continue
            count -= 1
        if count:
            cost[count - 1, SLOPE] = (value - cost[count - 1, VALUE]) / (taken - cost[count - 1, X])
        cost[count, X], cost[count, VALUE], cost[count, SLOPE], cost[count, _POWER] = (
            taken,
            value,
            np.inf,
            power,
        )
        count += 1
    return count


@leaf
def _reach(store: FloatArray, initial: float, out: FloatArray) -> None:
    """The least and greatest state after each step. A limit out of reach gives way to the nearest state."""
    bottom = top = initial
    for t in range(store.shape[1]):
        emptiest = store[KEEP, t] * bottom + gain(store, t, store[MAX_KW, t])
        fullest = store[KEEP, t] * top + gain(store, t, store[MIN_KW, t])
        bottom = min(max(emptiest, store[LOW, t]), fullest)
        top = max(min(fullest, store[HIGH, t]), bottom)
        out[t, 0], out[t, 1] = bottom, top


@leaf
def _carry_back(
    after: FloatArray, count: int, keep: float, bottom: float, top: float, out: FloatArray
) -> int:
    """Write `after(keep · x)`, less a constant, for the x between bottom and top at which it is defined."""
    if keep == 0:
        return append(out, append(out, ZERO, bottom, 0.0, 0.0), top, 0.0, np.inf)
    stretch = 1 / keep
    left = min(max(bottom, after[0, X] * stretch), top)
    right = max(min(top, after[count - 1, X] * stretch), left)
    corner = corner_before(after, ZERO, count - 1, keep * left)
    base = value_from(after, corner, keep * left)
    size = append(out, ZERO, left, 0.0, keep * after[corner, SLOPE])
    for following in range(corner + 1, count - 1):
        x = after[following, X] * stretch
        if x >= right:
            break
        corner = following
        size = append(out, size, x, after[corner, VALUE] - base, keep * after[corner, SLOPE])
    return append(out, size, right, value_from(after, corner, keep * right) - base, np.inf)


@leaf
def _best_power(
    store: FloatArray, t: int, kept: float, cost: FloatArray, corners: int, future: FloatArray
) -> float:
    """The power for which this step's cost and the cost to go from the next state are least together."""
    count = len(future)
    taken = max(min(cost[corners - 1, X], kept - future[0, X]), cost[0, X])
    least = min(max(cost[0, X], kept - future[count - 1, X]), taken)
    # Walk over the corners of both, from the emptiest next state to the fullest.
    i, j = corner_before(future, ZERO, count, kept - taken), corners - 1
    best, best_taken = np.inf, taken
    while True:
        while j and cost[j, X] >= taken:
            j -= 1
        total = value_from(cost, j, taken) + value_from(future, i, kept - taken)
        if total <= best:
            best, best_taken = total, taken
        if not taken > least:
            break
        taken = max(cost[j, X], least)
        if i + 1 < count and kept - future[i + 1, X] >= taken:
            i += 1
            taken = kept - future[i, X]
    for corner in range(corners):
        if abs(cost[corner, X] - best_taken) <= SAME_X:
            return float(cost[corner, _POWER])
    taken = best_taken + store[INFLOW, t]
    return float(taken / store[PER_KW_DRAWN if taken < 0 else PER_KW_FED, t])


class _Scratch(NamedTuple):
    """By step: the states in reach, the cost and its number of corners, and where its cost to go ends."""

    reach: FloatArray
    costs: FloatArray
    corners: IntArray
    ends: IntArray
    futures: FloatArray
    work: FloatArray

    @classmethod
    def of(cls, steps: int, corners: int) -> "_Scratch":
        """Enough for costs to go that have about this many corners."""
        return cls(
            reach=np.empty((steps, 2)),
            costs=np.empty((steps, 4, 4)),
            corners=np.zeros(steps, np.int64),
            ends=np.zeros(steps + 1, np.int64),
            futures=np.empty((steps * corners, 3)),
            work=np.empty((4, 4 * _GROWTH * corners, 3)),
        )


@lean_kernel
def _plan_rows(
    first: int,
    stop: int,
    table: FloatArray,
    initial: FloatArray,
    prices: FloatArray,
    usual_kw: FloatArray,
    spread: float,
    scratch: _Scratch,
    out: FloatArray,
) -> int:
    """Returns the first row for which the scratch space is too small, or `stop`."""
    reach, costs, corners, ends, futures, work = scratch
    steps = table.shape[2]
    for row in range(first, stop):
        store, state, count = table[row], initial[row], ZERO
        _reach(store, state, reach)
        for t in range(steps - 1, -1, -1):
            future = futures[ends[t + 1] :]
            if count + 2 > len(future):
                return row
            keep = store[KEEP, t + 1] if count else 0.0
            count = _carry_back(work[0], count, keep, reach[t, 0], reach[t, 1], future)
            if _GROWTH * (count + 4) > work.shape[1]:
                return row
            ends[t] = ends[t + 1] + count
            corners[t] = _step_cost(store, t, prices[t], usual_kw[row, t], spread, costs[t])
            count = convolve(future, count, costs[t], corners[t], work)
        for t in range(steps):
            kept = store[KEEP, t] * state
            out[row, t] = _best_power(store, t, kept, costs[t], corners[t], futures[ends[t + 1] : ends[t]])
            state = kept + gain(store, t, out[row, t])
    return stop


def _plan_range(
    first: int,
    stop: int,
    stores: Stores,
    prices: FloatArray,
    usual_kw: FloatArray,
    spread: float,
    out: FloatArray,
) -> None:
    corners = _USUAL_CORNERS
    while first < stop:
        scratch = _Scratch.of(stores.step_count, corners)
        first = _plan_rows(
            first, stop, stores.table, stores.initial_kwh, prices, usual_kw, spread, scratch, out
        )
        corners *= 2


def cheapest_plans(stores: Stores, prices: FloatArray, usual_kw: FloatArray, spread: float) -> FloatArray:
    """The plans that earn most after fuel, wear, and a spread on any departure from the usual power."""
    out = np.empty((len(stores), stores.step_count))
    prices, usual_kw = (
        np.array(prices, dtype=float).reshape(stores.step_count),
        np.ascontiguousarray(usual_kw),
    )
    spread += TIE_BREAK_EUR_PER_MWH
    over_rows(_plan_range, len(stores), stores, prices, usual_kw, spread, out)
    return out


def cheapest_schedules(stores: Stores, prices_eur_per_mwh: FloatArray) -> FloatArray:
    """The spot-optimal schedules. A store rests, and a plant without one feeds in full, unless more pays."""
    return cheapest_plans(stores, prices_eur_per_mwh, stores.max_kw * (stores.per_kw_fed == 0), 0.0)


@lean_kernel
def _follow(table: FloatArray, initial: FloatArray, power_kw: FloatArray, out: FloatArray) -> None:
    for row in range(len(table)):
        store, state = table[row], initial[row]
        for t in range(table.shape[2]):
            state = out[row, t] = store[KEEP, t] * state + gain(store, t, power_kw[row, t])


def states_after(stores: Stores, power_kw: FloatArray) -> FloatArray:
    """`Stores.states_kwh`, compiled."""
    out = np.empty((len(stores), stores.step_count))
    _follow(stores.table, stores.initial_kwh, np.ascontiguousarray(power_kw).reshape(out.shape), out)
    return out
