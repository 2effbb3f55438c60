"""Compiled loops that turn a plan which is nearly right into one that keeps every limit exactly."""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.firmness import (
    DOWN,
    FROZEN,
    MANAGED,
    PLANNED,
    SCHEDULE,
    UP,
    Present,
    drift,
    power_for,
    viable_states,
    worst_states,
)
from firmflex.flexibility.planning.answer import POWER, STATE
from firmflex.flexibility.schedule import gain

# Plans stay this far inside what they aim at, so that rounding cannot make them fail the check.
_CLEARANCE = 1e-8
# The barrier keeps an answer a little off its limits. Within this share of the range it is put right on them,
# or a 1 MW battery could never hold a 1 MW lot.
_SNAP = 0.005
_KINK, _AIM, _ANCHORED = range(3)


@kernel
def bounds_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    initial: FloatArray,
    state: FloatArray,
    present: Present,
    start: int,
    viable: FloatArray,
    before: FloatArray,
) -> None:
    """The viable states from column `start` on, and the planned, emptiest and fullest state before it."""
    work = np.empty((table.shape[2], 2))
    for row in range(first, stop):
        store, course = table[row], courses[row]
        worst_states(store, course, initial[row], state[row], present, start, start, work)
        before[row, 0] = course[PLANNED, start - 1] if start else initial[row]
        for side in range(2):
            before[row, 1 + side] = work[start - 1, side] if start else initial[row]
        viable_states(store, course, start, start, work)
        for step in range(viable.shape[1]):
            viable[row, step, 0], viable[row, step, 1] = work[start + step, 0], work[start + step, 1]


@inner
def _snap(
    store: FloatArray, answer: FloatArray, viable: FloatArray, start: int, state: float, out: FloatArray
) -> None:
    """For each step: the limit of power, or zero, that the answer nearly is at (else NaN), and its state.

    A state that is nearly at a limit is anchored there, and so are those that lead up to it at such powers.
    """
    for step in range(len(out)):
        t, power = start + step, answer[POWER, step]
        if store[PER_KW_DRAWN, t] or store[PER_KW_FED, t]:
            power = power_for(store, t, answer[STATE, step] - store[KEEP, t] * state)
        out[step, _KINK], state = np.nan, answer[STATE, step]
        for kink in (0.0, store[MIN_KW, t], store[MAX_KW, t]):
            if abs(power - kink) <= _SNAP * (store[MAX_KW, t] - store[MIN_KW, t]):
                out[step, _KINK] = kink
    led_to = np.nan
    for step in range(len(out) - 1, -1, -1):
        t, low, high, aim = start + step, viable[step, 0], viable[step, 1], answer[STATE, step]
        near = _SNAP * (high - low) if high - low < np.inf else 0.0
        anchor = low if aim - low <= near else high if high - aim <= near else led_to
        out[step, _ANCHORED] = abs(anchor - aim) <= 2 * near
        out[step, _AIM] = aim = min(max(anchor if out[step, _ANCHORED] else aim, low), high)
        led_to = np.nan
        if out[step, _ANCHORED] and store[KEEP, t]:
            led_to = (aim - gain(store, t, out[step, _KINK])) / store[KEEP, t]


@kernel
def track_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    start: int,
    before: FloatArray,
    viable: FloatArray,
    answers: FloatArray,
    own_plan: BoolArray,
    out: FloatArray,
) -> None:
    """Fill `out` with the power that follows the answered states most closely within the viable ones."""
    snapped = np.empty((out.shape[1], 3))
    for row in range(first, stop):
        store, course, state = table[row], courses[row], before[row, 0]
        _snap(store, answers[row], viable[row], start, state, snapped)
        for step in range(out.shape[1]):
            t, kink = start + step, snapped[step, _KINK]
            kept, power = store[KEEP, t] * state, answers[row, POWER, step] if np.isnan(kink) else kink
            if own_plan[row] or course[FROZEN, t]:
                power = course[SCHEDULE, t]
            elif store[PER_KW_DRAWN, t] or store[PER_KW_FED, t]:
                stays_viable = viable[row, step, 0] <= kept + gain(store, t, power) <= viable[row, step, 1]
                if np.isnan(kink) or snapped[step, _ANCHORED] or not stays_viable:
                    power = power_for(store, t, snapped[step, _AIM] - kept)
            out[row, step] = power = min(max(power, store[MIN_KW, t]), store[MAX_KW, t])
            state = kept + gain(store, t, power)


@kernel
def clip_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    start: int,
    before: FloatArray,
    frozen: BoolArray,
    wishes: FloatArray,
) -> None:
    """Lower the wished upward, downward and symmetric reserve, step by step, until it is firm.

    `frozen` marks the steps, from column `start` on, in which these wishes would freeze each row.
    """
    viable, course = np.empty((table.shape[2], 2)), np.empty_like(courses[0])
    for row in range(first, stop):
        store, wish, low, high = table[row], wishes[row], before[row, 1], before[row, 2]
        for layer in range(len(course)):
            for t in range(course.shape[1]):
                course[layer, t] = courses[row, layer, t]
        for step in range(frozen.shape[1]):
            course[FROZEN, start + step] = max(course[FROZEN, start + step], frozen[row, step])
        viable_states(store, course, start, start, viable)
        for step in range(wish.shape[1]):
            t = start + step
            power, keep, most, least = course[SCHEDULE, t], store[KEEP, t], store[MIN_KW, t], store[MAX_KW, t]
            if course[FROZEN, t]:
                above = (
                    min(store[MAX_KW, t], power_for(store, t, viable[t, 0] + _CLEARANCE - keep * low)) - power
                )
                below = power - max(
                    store[MIN_KW, t], power_for(store, t, viable[t, 1] - _CLEARANCE - keep * high)
                )
                above, below = max(above - course[UP, t], 0.0), max(below - course[DOWN, t], 0.0)
                wish[2, step] = both = min(wish[2, step], above, below)
                wish[0, step], wish[1, step] = (
                    min(wish[0, step], above - both),
                    min(wish[1, step], below - both),
                )
                most = power + course[UP, t] + both + wish[0, step]
                least = power - course[DOWN, t] - both - wish[1, step]
            low = min(keep * low + gain(store, t, most), course[PLANNED, t])
            high = max(keep * high + gain(store, t, least), course[PLANNED, t])


@kernel
def narrow_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    initial: FloatArray,
    state: FloatArray,
    present: Present,
    start: int,
    out: FloatArray,
) -> None:
    """Narrow the stores in `out`, which begin at column `start`, by what the reserve takes on this course."""
    steps = table.shape[2]
    worst = np.empty((steps, 2))
    for row in range(first, stop):
        store, course, narrow, hold_steps = table[row], courses[row], out[row], 0
        worst_states(store, course, initial[row], state[row], present, steps, steps, worst)
        for t in range(steps):
            hold_steps = max(hold_steps, int(course[MANAGED, t]))
        for t in range(start, steps):
            power, up, down, planned = course[SCHEDULE, t], course[UP, t], course[DOWN, t], course[PLANNED, t]
            below, above = drift(store, course, t, hold_steps)
            if course[FROZEN, t]:
                below, above = max(below, planned - worst[t, 0]), max(above, worst[t, 1] - planned)
            least, most = store[MIN_KW, t] + down, store[MAX_KW, t] - up
            if course[MANAGED, t] and (store[PER_KW_DRAWN, t] or store[PER_KW_FED, t]):
                least, most = min(least + up, power), max(most - down, power)
            if store[PER_KW_FED, t] > store[PER_KW_DRAWN, t] > 0:
                # A kW of reserve takes more of a lossy store while it feeds than while it draws.
                most = min(
                    most, max(power, 0.0) if down else np.inf, max(power, -up) if up and power < 0 else np.inf
                )
            step = t - start
            narrow[MIN_KW, step] = max(narrow[MIN_KW, step], min(least, power))
            narrow[MAX_KW, step] = max(min(narrow[MAX_KW, step], max(most, power)), narrow[MIN_KW, step])
            narrow[LOW, step] = max(narrow[LOW, step], store[LOW, t] + below)
            narrow[HIGH, step] = min(narrow[HIGH, step], store[HIGH, t] - above)
