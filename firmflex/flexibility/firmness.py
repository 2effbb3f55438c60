"""The firmness rule, as two passes over one store and its course.

A device's course is what it plans and has promised: an array of the layers below by steps. In a frozen step
it runs its schedule plus whatever is activated. In any other step it may recover, with all the power that it
has not reserved. Reserve in such a step is managed: recharge trades, made the lead time ahead, sustain it.
"""

from typing import NamedTuple

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import HIGH, INFLOW, KEEP, LOW, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.schedule import gain

# SCHEDULE, UP and DOWN are in kW, and PLANNED is the state that the schedule leads to. WORKING is the
# schedule plus recovery, and EXPECTED the state that it leads to. FROZEN is 1 or 0. MANAGED is the number of
# steps for which the step's reserve must have room, or 0 where none of it is managed.
SCHEDULE, PLANNED, UP, DOWN, FROZEN, MANAGED, WORKING, EXPECTED = range(8)

# Rounding error that a check lets pass, in kW or kWh.
TOLERANCE = 1e-7


class Present(NamedTuple):
    """The column that starts now, and the first whose working point is not yet traded."""

    column: int
    open_column: int


@inner
def power_for(store: FloatArray, t: int, change: float) -> float:
    """The power at which a step changes the state by this much. It is infinite where no power would do."""
    taken = store[INFLOW, t] - change
    per_kw = store[PER_KW_FED if taken >= 0 else PER_KW_DRAWN, t]
    return float(taken / per_kw) if per_kw else np.inf if taken >= 0 else -np.inf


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
        reserved = course[UP, t] + course[DOWN, t]
        draining, filling = store[MIN_KW, t] + reserved, store[MAX_KW, t] - reserved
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
    low = high = true_low = true_high = initial
    for t in range(stop):
        if t == present.column:
            true_low = true_high = state
        reserved = course[UP, t] + course[DOWN, t]
        draining, filling = store[MIN_KW, t] + reserved, store[MAX_KW, t] - reserved
        if course[FROZEN, t] or t >= frozen_from:
            draining, filling = course[SCHEDULE, t] + course[UP, t], course[SCHEDULE, t] - course[DOWN, t]
        low = min(store[KEEP, t] * low + gain(store, t, draining), course[PLANNED, t])
        high = max(store[KEEP, t] * high + gain(store, t, filling), course[PLANNED, t])
        out[t, 0], out[t, 1] = low, high
        if t >= present.column:
            # The traded working points answer the true state. After other activation they would differ.
            if t < present.open_column:
                draining, filling = course[WORKING, t] + course[UP, t], course[WORKING, t] - course[DOWN, t]
            true_low = store[KEEP, t] * true_low + gain(store, t, draining)
            true_high = store[KEEP, t] * true_high + gain(store, t, filling)
            if t >= present.open_column:
                true_low, true_high = min(true_low, course[PLANNED, t]), max(true_high, course[PLANNED, t])
            out[t, 0], out[t, 1] = min(low, true_low), max(high, true_high)


@inner
def drift(store: FloatArray, course: FloatArray, t: int, steps: int) -> tuple[float, float]:
    """How far below and above its plan full activation takes a store, in so many steps that end with t."""
    below, above = 0.0, 0.0
    for s in range(max(t - steps + 1, 0), t + 1):
        power = course[SCHEDULE, s]
        planned = gain(store, s, power)
        below = store[KEEP, s] * below + planned - gain(store, s, power + course[UP, s])
        above = store[KEEP, s] * above + gain(store, s, power - course[DOWN, s]) - planned
    return below, above


@inner
def _manageable(store: FloatArray, course: FloatArray, start: int, lead: int, viable: FloatArray) -> bool:
    """The grid operators' rule of room, and whether recharge that is traded ahead can always keep up.

    A working point is fixed before the activation of the lead time is known. All that this can do to the
    state must fit between the viable states.
    """
    hold_steps = 0
    for t in range(store.shape[1]):
        hold_steps = max(hold_steps, int(course[MANAGED, t]))
    if not hold_steps:
        return True
    viable_states(store, course, start, start, viable)
    for t in range(start, store.shape[1]):
        below, above = drift(store, course, t, hold_steps)
        excess = max(store[LOW, t] - course[PLANNED, t] + below, course[PLANNED, t] + above - store[HIGH, t])
        unknown = 0.0
        for s in range(max(t - lead, 0), t + 1):
            per_kw = max(store[PER_KW_DRAWN, s], store[PER_KW_FED, s])
            unknown = store[KEEP, s] * unknown + per_kw * (course[UP, s] + course[DOWN, s])
        if excess > TOLERANCE or (
            not course[FROZEN, t] and unknown > viable[t, 1] - viable[t, 0] + TOLERANCE
        ):
            return False
    return True


@inner
def is_firm(
    store: FloatArray,
    course: FloatArray,
    initial: float,
    state: float,
    present: Present,
    start: int,
    lead: int,
    work: FloatArray,
) -> bool:
    """Whether no activation can break a limit from column `start` on."""
    steps = store.shape[1]
    worst_states(store, course, initial, state, present, steps, steps, work)
    for t in range(start, steps):
        power = course[SCHEDULE, t]
        excess = max(power + course[UP, t] - store[MAX_KW, t], store[MIN_KW, t] - power + course[DOWN, t])
        excess = max(excess, store[LOW, t] - work[t, 0], work[t, 1] - store[HIGH, t])
        if not excess <= TOLERANCE * (1 + 1e-3 * abs(course[PLANNED, t])):
            return False
    return _manageable(store, course, present.column, lead, work)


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
    lead: int,
    firm: BoolArray,
) -> None:
    """Clear `firm` for each marked row that is not firm from column `start` on."""
    work = np.empty((table.shape[2], 2))
    for row in range(first, stop):
        if firm[row]:
            firm[row] = is_firm(
                table[row], courses[row], initial[row], state[row], present, start, lead, work
            )
