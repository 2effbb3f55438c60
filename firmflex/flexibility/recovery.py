"""The way back to the schedule after an activation."""

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW, Stores
from firmflex.flexibility.compiled import inner, kernel, over_rows
from firmflex.flexibility.firmness import (
    DOWN,
    EXPECTED,
    FROZEN,
    MANAGED,
    PLANNED,
    SCHEDULE,
    UP,
    WORKING,
    power_for,
    viable_states,
)
from firmflex.flexibility.schedule import cheapest_plans, gain, states_after

LOOK_AHEAD_STEPS = 192
# From this long before managed reserve until its end, a store heads straight back to its plan.
_MANAGED_AHEAD_STEPS = 16
_SAME_STATE_KWH = 1e-9


@inner
def _recharge(
    store: FloatArray, course: FloatArray, state: float, now: int, column: int, viable: FloatArray
) -> float:
    """The working point that leads back to the plan, as far as that is safe under any activation."""
    viable_states(store, course, column, column, viable)
    low = high = state
    for t in range(now, column):
        power = course[WORKING, t]
        state = store[KEEP, t] * state + gain(store, t, power)
        low = store[KEEP, t] * low + gain(store, t, power + course[UP, t])
        high = store[KEEP, t] * high + gain(store, t, power - course[DOWN, t])
    keep, up, down = store[KEEP, column], course[UP, column], course[DOWN, column]
    power = course[SCHEDULE, column]
    if abs(keep * state + gain(store, column, power) - course[PLANNED, column]) > _SAME_STATE_KWH:
        power = power_for(store, column, course[PLANNED, column] - keep * state)
    power = min(power, power_for(store, column, viable[column, 0] - _SAME_STATE_KWH - keep * low) - up)
    power = max(power, power_for(store, column, viable[column, 1] + _SAME_STATE_KWH - keep * high) + down)
    return float(min(max(power, store[MIN_KW, column] + down), store[MAX_KW, column] - up))


@kernel
def _astray(
    table: FloatArray, courses: FloatArray, states: FloatArray, now: int, column: int, out: FloatArray
) -> int:
    """Find the rows that need a new way back from `column` on, and return their count.

    Each gets a line of `out`: its row, its state at the start of that column, and how far off plan it is.
    """
    count, viable = 0, np.empty((table.shape[2], 2))
    for row in range(len(table)):
        store, course, state, managed = table[row], courses[row], states[row], False
        for t in range(now, min(column + _MANAGED_AHEAD_STEPS, store.shape[1])):
            managed |= course[MANAGED, t] > 0
        if managed and not course[FROZEN, column]:
            course[WORKING, column] = _recharge(store, course, state, now, column, viable)
            course[EXPECTED, column] = np.nan
            continue
        for t in range(now, column):
            state = store[KEEP, t] * state + gain(store, t, course[WORKING, t])
        kept = store[KEEP, column] * state
        off = kept + gain(store, column, course[SCHEDULE, column]) - course[PLANNED, column]
        miss = kept + gain(store, column, course[WORKING, column]) - course[EXPECTED, column]
        if course[FROZEN, column] or abs(off) <= _SAME_STATE_KWH:
            course[WORKING, column] = course[SCHEDULE, column]
        elif not abs(miss) <= _SAME_STATE_KWH:
            out[count, 0], out[count, 1], out[count, 2] = row, state, off
            count += 1
    return count


@kernel
def _limit_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    rows: IntArray,
    off: FloatArray,
    start: int,
    out: FloatArray,
) -> None:
    """Narrow the stores in `out` so that they keep all commitments and only ever move toward their plan."""
    viable = np.empty((table.shape[2], 2))
    for index in range(first, stop):
        course, store, too_full = courses[rows[index]], out[index], off[index] > 0
        viable_states(table[rows[index]], course, start, start, viable)
        for step in range(store.shape[1]):
            t = start + step
            store[LOW, step] = course[PLANNED, t] if too_full else viable[t, 0]
            store[HIGH, step] = viable[t, 1] if too_full else course[PLANNED, t]
            store[MIN_KW, step] += course[DOWN, t]
            store[MAX_KW, step] -= course[UP, t]
            if course[FROZEN, t] or too_full:
                store[MIN_KW, step] = course[SCHEDULE, t]
            if course[FROZEN, t] or not too_full:
                store[MAX_KW, step] = course[SCHEDULE, t]


def fix_working_points(
    table: FloatArray,
    courses: FloatArray,
    states: FloatArray,
    now: int,
    column: int,
    prices: FloatArray,
    spread: float,
) -> None:
    """Fix each working point in `column`, on the cheapest way back from the states at the start of `now`.

    A step that is not frozen has no firm reservation within the lead time before it, so its start state is
    known. Managed reserve leaves it open, and calls for a recharge that is safe either way.
    """
    found = np.empty((len(table), 3))
    if not (count := _astray(table, courses, states, now, column, found)):
        return
    rows, ahead = found[:count, 0].astype(np.int64), slice(column, column + LOOK_AHEAD_STEPS)
    limited = Stores(np.ascontiguousarray(table[rows, :, ahead]), found[:count, 1].copy())
    over_rows(_limit_rows, count, table, courses, rows, found[:count, 2].copy(), column, limited.table)
    working_kw = cheapest_plans(limited, prices[ahead], courses[rows, SCHEDULE, ahead], spread)
    courses[rows, WORKING, ahead] = working_kw
    courses[rows, EXPECTED, ahead] = states_after(limited, working_kw)
    # Past the first half of the look-ahead, a new plan is due.
    courses[rows, EXPECTED, column + LOOK_AHEAD_STEPS // 2 :] = np.nan
