"""The firmness rule, as two passes over one store and its course.

A device's course is what it plans and has promised: an array of the layers below by steps. In a frozen step
it runs its schedule plus whatever is activated. In any other step it may use its whole power to recover.
"""

from typing import NamedTuple

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.schedule import gain

# SCHEDULE, UP and DOWN are in kW, and PLANNED is the state that the schedule leads to. WORKING is the
# schedule plus recovery, and EXPECTED the state that it leads to. FROZEN is 1 or 0.
SCHEDULE, PLANNED, UP, DOWN, FROZEN, WORKING, EXPECTED = range(7)

# Rounding error that a check lets pass, in kW or kWh.
TOLERANCE = 1e-7


class Present(NamedTuple):
    """The column that starts now, and the first whose working point is not yet traded."""

    column: int
    open_column: int


@inner
def viable_states(
    store: FloatArray, course: FloatArray, first: int, frozen_until: int, out: FloatArray
) -> None:
    """Put into `out[t]` the least and greatest state after step t from which every later limit can be kept.

    Covers the steps from `first` on, of which those before `frozen_until` count as frozen.
    """
    low, high = -np.inf, np.inf
    for t in range(store.shape[1] - 1, first - 1, -1):
        low, high = max(low, store[LOW, t]), min(high, store[HIGH, t])
        out[t, 0], out[t, 1] = low, high
        if store[KEEP, t] == 0:
            low, high = -np.inf, np.inf
            continue
        draining, filling = store[MIN_KW, t], store[MAX_KW, t]
        if course[FROZEN, t] or t < frozen_until:
            draining, filling = course[SCHEDULE, t] + course[UP, t], course[SCHEDULE, t] - course[DOWN, t]
        low = (low - gain(store, t, draining)) / store[KEEP, t]
        high = (high - gain(store, t, filling)) / store[KEEP, t]


@inner
def worst_states(
    store: FloatArray,
    course: FloatArray,
    initial: float,
    state: float,
    present: Present,
    frozen_from: int,
    stop: int,
    out: FloatArray,
) -> None:
    """Put into `out[t]` the emptiest and fullest state after step t that activation can force.

    They hold from the plan's start as well as from the true `state` of the present. Covers the steps before
    `stop`, of which those from `frozen_from` on count as frozen.
    """
    low = high = initial
    for t in range(stop):
        if t == present.column:
            low, high = min(low, state), max(high, state)
        draining, filling = store[MIN_KW, t], store[MAX_KW, t]
        if course[FROZEN, t] or t >= frozen_from:
            draining, filling = course[SCHEDULE, t] + course[UP, t], course[SCHEDULE, t] - course[DOWN, t]
        if present.column <= t < present.open_column:
            draining = max(draining, course[WORKING, t] + course[UP, t])
            filling = min(filling, course[WORKING, t] - course[DOWN, t])
        low = min(store[KEEP, t] * low + gain(store, t, draining), course[PLANNED, t])
        high = max(store[KEEP, t] * high + gain(store, t, filling), course[PLANNED, t])
        out[t, 0], out[t, 1] = low, high


@kernel
def check_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    initial: FloatArray,
    state: FloatArray,
    present: Present,
    start: int,
    firm: BoolArray,
) -> None:
    """Clear `firm` for each marked row in which some activation breaks a limit from column `start` on."""
    steps = table.shape[2]
    worst = np.empty((steps, 2))
    for row in range(first, stop):
        if not firm[row]:
            continue
        store, course = table[row], courses[row]
        worst_states(store, course, initial[row], state[row], present, steps, steps, worst)
        for t in range(start, steps):
            power = course[SCHEDULE, t]
            excess = max(power + course[UP, t] - store[MAX_KW, t], store[MIN_KW, t] - power + course[DOWN, t])
            excess = max(excess, store[LOW, t] - worst[t, 0], worst[t, 1] - store[HIGH, t])
            if not excess <= TOLERANCE * (1 + 1e-3 * abs(course[PLANNED, t])):
                firm[row] = False
