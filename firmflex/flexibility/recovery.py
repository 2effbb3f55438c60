"""The way back to the schedule after an activation."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW
from firmflex.flexibility.compiled import kernel
from firmflex.flexibility.firmness import EXPECTED, FROZEN, PLANNED, SCHEDULE, WORKING, viable_states
from firmflex.flexibility.schedule import TIE_BREAK_EUR_PER_MWH, cheapest_plan, gain

LOOK_AHEAD_STEPS = 192
_SAME_STATE_KWH = 1e-9


@kernel
def _replan(
    store: FloatArray,
    course: FloatArray,
    state: float,
    start: int,
    off: float,
    prices: FloatArray,
    spread: float,
) -> None:
    """Plan the cheapest course that only ever moves toward the schedule's states and keeps all commitments."""
    stop = min(start + LOOK_AHEAD_STEPS, store.shape[1])
    viable = np.empty((store.shape[1], 2))
    viable_states(store, course, start, start, viable)
    limited = np.empty((store.shape[0], stop - start))
    for t in range(start, stop):
        step, usual = t - start, course[SCHEDULE, t]
        for layer in range(store.shape[0]):
            limited[layer, step] = store[layer, t]
        limited[LOW, step] = course[PLANNED, t] if off > 0 else viable[t, 0]
        limited[HIGH, step] = viable[t, 1] if off > 0 else course[PLANNED, t]
        if course[FROZEN, t] or off > 0:
            limited[MIN_KW, step] = usual
        if course[FROZEN, t] or off < 0:
            limited[MAX_KW, step] = usual
    usual_kw, working_kw = course[SCHEDULE, start:stop], course[WORKING, start:stop]
    cheapest_plan(limited, state, prices[start:stop], usual_kw, spread + TIE_BREAK_EUR_PER_MWH, working_kw)
    for t in range(start, stop):
        state = store[KEEP, t] * state + gain(store, t, course[WORKING, t])
        # Past the first half of the look-ahead, a new plan is due.
        course[EXPECTED, t] = state if t - start < LOOK_AHEAD_STEPS // 2 else np.nan


@kernel
def recover_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    states: FloatArray,
    now: int,
    column: int,
    prices: FloatArray,
    spread: float,
) -> None:
    """Fix each working point in `column`, given the states at the start of column `now`.

    A step that is not frozen has no reservation within the lead time before it, so its start state is known.
    """
    for row in range(first, stop):
        store, course, state = table[row], courses[row], states[row]
        for t in range(now, column):
            state = store[KEEP, t] * state + gain(store, t, course[WORKING, t])
        kept = store[KEEP, column] * state
        off = kept + gain(store, column, course[SCHEDULE, column]) - course[PLANNED, column]
        if course[FROZEN, column] or abs(off) <= _SAME_STATE_KWH:
            course[WORKING, column] = course[SCHEDULE, column]
        elif (
            not abs(kept + gain(store, column, course[WORKING, column]) - course[EXPECTED, column])
            <= _SAME_STATE_KWH
        ):
            _replan(store, course, state, column, off, prices, spread)
