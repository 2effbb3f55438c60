"""The cheapest schedule of a store, by dynamic programming over its state.

The cost from any step to the end is a piecewise-linear function of the state, which is carried back exactly.
It need not be convex. So a step has one net power, and a lossy battery cannot earn at negative prices by
charging and discharging at once.
"""

import numpy as np

from firmflex.arrays import FloatArray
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
from firmflex.flexibility.compiled import ZERO, inner, kernel, over_rows
from firmflex.flexibility.piecewise import SAME_X, append, convolve, value_at

# Among plans of equal cost this picks the one that moves least energy.
TIE_BREAK_EUR_PER_MWH = 1e-5


@inner
def gain(store: FloatArray, t: int, power_kw: float) -> float:
    """How one store's state changes in a step, inflow included."""
    return float(store[INFLOW, t] - power_kw * store[PER_KW_DRAWN if power_kw < 0 else PER_KW_FED, t])


@inner
def _step_cost(
    store: FloatArray, t: int, price: float, usual_kw: float, spread: float, cost: FloatArray
) -> int:
    """A step's cost against the state that it takes, with each corner's power in a third column."""
    least, most, count = store[MIN_KW, t], store[MAX_KW, t], 0
    for corner in (least, min(0.0, usual_kw), max(0.0, usual_kw), most):
        power = min(max(corner, least), most)
        taken = -gain(store, t, power)
        value = store[FEED_COST, t] * max(power, 0.0) - price * power + spread * abs(power - usual_kw)
        if count and taken - cost[count - 1, 0] <= SAME_X:
            if value >= cost[count - 1, 1]:
                continue
            count -= 1
        cost[count, 0], cost[count, 1], cost[count, 2] = taken, value, power
        count += 1
    return count


@inner
def _reach(store: FloatArray, initial: float) -> FloatArray:
    """The least and greatest state after each step. A limit out of reach gives way to the nearest state."""
    reach = np.empty((store.shape[1], 2))
    bottom = top = initial
    for t in range(store.shape[1]):
        emptiest = store[KEEP, t] * bottom + gain(store, t, store[MAX_KW, t])
        fullest = store[KEEP, t] * top + gain(store, t, store[MIN_KW, t])
        bottom = min(max(emptiest, store[LOW, t]), fullest)
        top = max(min(fullest, store[HIGH, t]), bottom)
        reach[t, 0], reach[t, 1] = bottom, top
    return reach


@inner
def _carry_back(
    after: FloatArray, count: int, keep: float, bottom: float, top: float, out: FloatArray
) -> int:
    """Write `after(keep · x)` for the x between bottom and top at which it is defined."""
    if keep == 0 or count == 0:
        return append(out, append(out, ZERO, bottom, 0.0), top, 0.0)
    left = min(max(bottom, after[0, 0] / keep), top)
    right = max(min(top, after[count - 1, 0] / keep), left)
    base = value_at(after, ZERO, count, keep * left)
    size = append(out, ZERO, left, 0.0)
    for corner in range(count):
        if keep * left < after[corner, 0] < keep * right:
            size = append(out, size, after[corner, 0] / keep, after[corner, 1] - base)
    return append(out, size, right, value_at(after, ZERO, count, keep * right) - base)


@inner
def _best_power(
    store: FloatArray, t: int, kept: float, cost: FloatArray, corners: int, future: FloatArray
) -> float:
    """The power for which this step's cost and the cost to go from the next state are least together."""
    count = len(future)
    least = min(max(cost[0, 0], kept - future[count - 1, 0]), cost[corners - 1, 0])
    most = max(min(cost[corners - 1, 0], kept - future[0, 0]), least)
    best, best_taken = np.inf, least
    for corner in range(corners):
        taken = min(max(cost[corner, 0], least), most)
        total = value_at(cost, ZERO, corners, taken) + value_at(future, ZERO, count, kept - taken)
        if total < best:
            best, best_taken = total, taken
    for corner in range(count):
        taken = kept - future[corner, 0]
        if least < taken < most:
            total = value_at(cost, ZERO, corners, taken) + future[corner, 1]
            if total < best:
                best, best_taken = total, taken
    for corner in range(corners):
        if abs(cost[corner, 0] - best_taken) <= SAME_X:
            return float(cost[corner, 2])
    taken = best_taken + store[INFLOW, t]
    return float(taken / store[PER_KW_DRAWN if taken < 0 else PER_KW_FED, t])


@inner
def _cheapest_plan(
    store: FloatArray,
    initial: float,
    prices: FloatArray,
    usual_kw: FloatArray,
    spread: float,
    plan_kw: FloatArray,
) -> None:
    """Fill `plan_kw` for one store. Power that differs from `usual_kw` costs `spread` on top."""
    steps = store.shape[1]
    reach = _reach(store, initial)
    costs, corners = np.empty((steps, 4, 3)), np.empty(steps, np.int64)
    futures, ends = np.empty((32 * steps, 2)), np.zeros(steps + 1, np.int64)
    work, count = np.empty((4, 256, 2)), ZERO
    for t in range(steps - 1, -1, -1):
        first = ends[t + 1]
        if first + count + 2 > len(futures):
            futures = np.concatenate((futures, np.empty((len(futures) + count, 2))))
        keep = store[KEEP, t + 1] if count else 0.0
        ends[t] = first + _carry_back(work[0], count, keep, reach[t, 0], reach[t, 1], futures[first:])
        corners[t] = _step_cost(store, t, prices[t], usual_kw[t], spread, costs[t])
        if 16 * (ends[t] - first + 4) > work.shape[1]:
            work = np.empty((4, 32 * (ends[t] - first + 4), 2))
        count = convolve(futures, first, ends[t], costs[t], corners[t], work)
    state = initial
    for t in range(steps):
        kept = store[KEEP, t] * state
        plan_kw[t] = _best_power(store, t, kept, costs[t], corners[t], futures[ends[t + 1] : ends[t]])
        state = kept + gain(store, t, plan_kw[t])


@kernel
def _plan_rows(
    first: int,
    stop: int,
    table: FloatArray,
    initial: FloatArray,
    prices: FloatArray,
    usual_kw: FloatArray,
    spread: float,
    out: FloatArray,
) -> None:
    for row in range(first, stop):
        _cheapest_plan(table[row], initial[row], prices, usual_kw[row], spread, out[row])


def cheapest_plans(stores: Stores, prices: FloatArray, usual_kw: FloatArray, spread: float) -> FloatArray:
    """The plans that earn most after fuel, wear, and a spread on any departure from the usual power."""
    out = np.empty((len(stores), stores.step_count))
    prices, usual_kw = (
        np.array(prices, dtype=float).reshape(stores.step_count),
        np.ascontiguousarray(usual_kw),
    )
    spread += TIE_BREAK_EUR_PER_MWH
    over_rows(_plan_rows, len(stores), stores.table, stores.initial_kwh, prices, usual_kw, spread, out)
    return out


def cheapest_schedules(stores: Stores, prices_eur_per_mwh: FloatArray) -> FloatArray:
    """The spot-optimal schedules. A store rests, and a plant without one feeds in full, unless more pays."""
    return cheapest_plans(stores, prices_eur_per_mwh, stores.max_kw * (stores.per_kw_fed == 0), 0.0)


@kernel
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
