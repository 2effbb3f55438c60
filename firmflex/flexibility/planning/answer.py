"""The compiled loop in which each device answers one round of reserve prices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.planning import newton
from firmflex.flexibility.planning.newton import BAND, DRAW, FEED, POINT_SIZE, RESERVE, SPLIT
from firmflex.flexibility.planning.stages import (
    ABOVE,
    ADDED,
    BASE,
    BELOW,
    DRAWN,
    FED,
    FIRST,
    KEPT,
    MAY_DRAW,
    MAY_FEED,
    STEPS,
    STRETCH_SIZE,
    build_stages,
    cut_stretches,
)

# The barrier of a cold start, as a multiple of the usual price.
COLD_BARRIER = 1.0
MOST_COLD_STEPS, MOST_WARM_STEPS = 25, 3
# A device keeps its pattern unless another is better by this share.
LOYALTY = 0.005
# The layers of an answer, by step: three kinds of reserve in kW, the range of power that answers the
# prices, and the planned power and state.
SPAN, POWER, STATE, ANSWER_LAYERS = 3, 4, 5, 6


class Day(NamedTuple):
    """What stays the same through all rounds. `initial` has each row's three states before column `first`."""

    table: FloatArray
    courses: FloatArray
    viable: FloatArray
    initial: FloatArray
    own_plan: BoolArray
    spot_prices: FloatArray
    first: int
    calendar: IntArray
    hold_steps: IntArray
    symmetric: bool
    usual_price: float


@inner
def _units(stretches: FloatArray, out: FloatArray) -> None:
    """The device's range of power, and what an hour at that power does to its state."""
    out[0] = out[1] = 1e-9
    for t in range(len(stretches)):
        span = stretches[t, ABOVE] + stretches[t, BELOW]
        out[0] = max(out[0], span)
        out[1] = max(out[1], 4 * span * max(stretches[t, FED], stretches[t, DRAWN]) / stretches[t, STEPS])


@inner
def _read_off(
    stretches: FloatArray, stages: FloatArray, point: FloatArray, state: float, out: FloatArray
) -> None:
    for t in range(len(stretches)):
        stretch, step = stretches[t], int(stretches[t, FIRST])
        drawn, fed = stretch[MAY_DRAW] * point[t, DRAW], stretch[MAY_FEED] * point[t, FEED]
        state = stretch[KEPT] * state + stretch[ADDED] + stretch[DRAWN] * drawn - stretch[FED] * fed
        out[STATE, step], out[POWER, step] = state, stretch[BASE] + fed - drawn
        if stages[t, BAND, 2] > 0:
            out[SPAN, step] = span = stretch[ABOVE] + stretch[BELOW]
            for way in range(3):
                out[way, step] = span * point[t, RESERVE + way]
            if stages[t, BAND, SPLIT]:
                out[0, step], out[2, step] = out[0, step] + out[2, step], 0.0


@kernel
def answer_rows(
    first: int,
    stop: int,
    day: Day,
    begins: IntArray,
    prices: FloatArray,
    barrier: float,
    pull: float,
    trials: IntArray,
    cold: BoolArray,
    points: NDArray[np.float32],
    patterns: IntArray,
    out: FloatArray,
) -> None:
    """Plan each row for these prices under each of its `trials`, and note the cheapest in `patterns`.

    Negative trials are passed over, and the first is favoured. `points` and `out` get the plan of the last.
    A `cold` row starts anew and feels no pull.
    """
    most = len(begins)
    all_stretches, all_stages = np.empty((most, STRETCH_SIZE)), np.empty((most, 8, 9))
    point = np.empty((most, POINT_SIZE))
    units, initial = np.empty(3), np.empty(3)
    units[2] = day.usual_price
    for row in range(first, stop):
        if trials[row, 0] < 0:
            continue
        store, course, viable = day.table[row], day.courses[row], day.viable[row]
        count = cut_stretches(
            store, course, viable, day.spot_prices, day.first, begins, day.own_plan[row], all_stretches
        )
        stretches, stages, held = all_stretches[:count], all_stages[:count], 0.0 if cold[row] else pull
        _units(stretches, units)
        for state in range(3):
            initial[state] = day.initial[row, state] / units[1]
        least, most_steps = np.inf, MOST_COLD_STEPS if cold[row] else MOST_WARM_STEPS
        for trial in range(trials.shape[1]):
            pattern = trials[row, trial]
            if pattern < 0:
                continue
            for t in range(count):
                for column in range(POINT_SIZE):
                    point[t, column] = 0.1 if cold[row] else points[row, t, column]
            build_stages(
                stretches, day.calendar, prices, pattern, day.hold_steps, day.symmetric, units, point, stages
            )
            if cold[row]:
                newton.start(stages, initial, point, COLD_BARRIER * day.usual_price)
            cost = newton.follow_path(stages, initial, point, barrier, held, most_steps)
            if trial == 0:
                cost *= 1 + LOYALTY if cost < 0 else 1 - LOYALTY
            if cost < least:
                least, patterns[row] = cost, pattern
        for t in range(min(count, points.shape[1])):
            for column in range(POINT_SIZE):
                points[row, t, column] = point[t, column]
        _read_off(stretches, stages, point, day.initial[row, 0], out[row])
