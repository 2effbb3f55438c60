"""Newton steps of a primal-dual interior-point method for one device's linear programme.

The programme is a chain of stages. Each has five controls, all from 0 up and scaled to about 1: feeding and
drawing, and upward, downward and symmetric reserve. They move three states: the planned one, and how far
below and above it activation can take the store. A step is one sweep back along the chain and one forward.
"""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.compiled import inner, leaf

CONTROLS, STATES, LIMITS = 5, 3, 13
FEED, DRAW, RESERVE = 0, 1, 2
# A stage is 8 rows over (controls, states, constant). The first three give the states after it from
# those before. The next three, times the controls, stay below their constant. COST prices the controls.
# BAND has the least and the greatest state, and the weight of the stage's reserve in the pull. Where its
# column SPLIT is not zero, the last control is the upward reserve that comes from not drawing. It is then at
# most SPLIT times the drawing, and feels the pull together with the rest of the upward reserve.
SPLIT, SPARED = 3, 4
POWER_ROWS, COST, BAND = 3, 6, 7
# A point has, for each stage, the controls, then a slack and a dual for each limit.
SLACK, DUAL, POINT_SIZE = CONTROLS, CONTROLS + LIMITS, CONTROLS + 2 * LIMITS
# Room that every state limit gives, so that there is an interior even where a state is pinned.
GIVE = 2e-4
_TO_BOUNDARY = 0.99


@leaf
def _limits(stage: FloatArray, values: FloatArray, out: FloatArray) -> None:
    """The left-hand sides of a stage's limits, for its controls and the states after it."""
    for control in range(CONTROLS):
        out[control] = -values[control]
    for row in range(3):
        total = 0.0
        for control in range(CONTROLS):
            total += stage[POWER_ROWS + row, control] * values[control]
        out[5 + row] = total
    out[8], out[9], out[10], out[11] = values[6] - values[5], values[5] + values[7], -values[6], -values[7]
    out[12] = values[SPARED] - stage[BAND, SPLIT] * values[DRAW] if stage[BAND, SPLIT] else 0.0


@leaf
def _follow(stage: FloatArray, values: FloatArray, constant: float) -> None:
    """Turn the states before a stage into those after it."""
    for state in range(STATES):
        total = stage[state, CONTROLS + state] * values[CONTROLS + state] + constant * stage[state, 8]
        for control in range(CONTROLS):
            total += stage[state, control] * values[control]
        values[CONTROLS + state] = total


@inner
def _residuals(stages: FloatArray, initial: FloatArray, point: FloatArray, out: FloatArray) -> None:
    """By how much each limit's left-hand side and slack exceed its bound."""
    values = np.empty(8)
    values[5], values[6], values[7] = initial[0], initial[1], initial[2]
    for t in range(len(stages)):
        stage, residual = stages[t], out[t]
        for control in range(CONTROLS):
            values[control] = point[t, control]
        _follow(stage, values, 1.0)
        _limits(stage, values, residual)
        for row in range(3):
            residual[5 + row] -= stage[POWER_ROWS + row, 8]
        residual[8] += stage[BAND, 0] - GIVE
        residual[9] -= stage[BAND, 1] + GIVE
        residual[10] -= GIVE
        residual[11] -= GIVE
        residual[12] -= GIVE if stage[BAND, SPLIT] else 1.0
        for limit in range(LIMITS):
            residual[limit] += point[t, SLACK + limit]


@inner
def _sweep_back(
    stages: FloatArray,
    point: FloatArray,
    residuals: FloatArray,
    barrier: float,
    pull: float,
    rules: FloatArray,
) -> None:
    """Eliminate each stage's controls. `rules` keeps the pivot rows, from which the step follows."""
    system, later, moved = np.empty((8, 9)), np.zeros((3, 4)), np.empty((3, 9))
    curve, slope = np.empty(LIMITS), np.empty(LIMITS)
    for t in range(len(stages) - 1, -1, -1):
        stage = stages[t]
        for limit in range(LIMITS):
            inverse = 1 / point[t, SLACK + limit]
            curve[limit] = point[t, DUAL + limit] * inverse
            slope[limit] = barrier * inverse + curve[limit] * residuals[t, limit]
        xx, xl, xh = later[0, 0] + curve[8] + curve[9], later[0, 1] - curve[8], later[0, 2] + curve[9]
        ll, lh, hh = later[1, 1] + curve[8] + curve[10], later[1, 2], later[2, 2] + curve[9] + curve[11]
        for j in range(8):
            moved[0, j] = xx * stage[0, j] + xl * stage[1, j] + xh * stage[2, j]
            moved[1, j] = xl * stage[0, j] + ll * stage[1, j] + lh * stage[2, j]
            moved[2, j] = xh * stage[0, j] + lh * stage[1, j] + hh * stage[2, j]
        moved[0, 8] = later[0, 3] - slope[8] + slope[9]
        moved[1, 8] = later[1, 3] + slope[8] - slope[10]
        moved[2, 8] = later[2, 3] + slope[9] - slope[11]
        # The system is symmetric, so only the part from the diagonal on is kept.
        for i in range(8):
            a, b, c = stage[0, i], stage[1, i], stage[2, i]
            for j in range(i, 9):
                system[i, j] = a * moved[0, j] + b * moved[1, j] + c * moved[2, j]
        for i in range(CONTROLS):
            a, b, c = stage[3, i], stage[4, i], stage[5, i]
            for j in range(i, CONTROLS):
                system[i, j] += (
                    a * curve[5] * stage[3, j] + b * curve[6] * stage[4, j] + c * curve[7] * stage[5, j]
                )
            held = pull * stage[BAND, 2] if i >= RESERVE else 0.0
            system[i, i] += curve[i] + held
            system[i, 8] += (
                a * slope[5] + b * slope[6] + c * slope[7] - slope[i] + stage[COST, i] + held * point[t, i]
            )
        if stage[BAND, SPLIT]:
            split, held = stage[BAND, SPLIT], pull * stage[BAND, 2]
            system[DRAW, DRAW] += curve[12] * split * split
            system[DRAW, SPARED] -= curve[12] * split
            system[RESERVE, SPARED] += held
            system[SPARED, SPARED] += curve[12]
            system[DRAW, 8] -= slope[12] * split
            system[RESERVE, 8] += held * point[t, SPARED]
            system[SPARED, 8] += slope[12] + held * point[t, RESERVE]
        for pivot in range(CONTROLS):
            inverse = 1 / max(system[pivot, pivot], 1e-9)
            for j in range(pivot + 1, 9):
                rules[t, pivot, j] = system[pivot, j] * inverse
            for i in range(pivot + 1, 8):
                factor = system[pivot, i]
                for j in range(i, 9):
                    system[i, j] -= factor * rules[t, pivot, j]
        for i in range(STATES):
            for j in range(i, 4):
                later[i, j] = system[CONTROLS + i, CONTROLS + j]


@inner
def _sweep_forward(
    stages: FloatArray,
    point: FloatArray,
    residuals: FloatArray,
    barrier: float,
    rules: FloatArray,
    step: FloatArray,
) -> float:
    """Take as much of the step as keeps slacks and duals positive. Returns the smaller of the two shares."""
    values, sides = np.zeros(8), np.empty(LIMITS)
    primal = dual = _TO_BOUNDARY
    for t in range(len(stages)):
        for control in range(CONTROLS - 1, -1, -1):
            total = rules[t, control, 8]
            for j in range(control + 1, 8):
                total += rules[t, control, j] * values[j]
            step[t, control] = values[control] = -total
        _follow(stages[t], values, 0.0)
        _limits(stages[t], values, sides)
        for limit in range(LIMITS):
            slack, price = point[t, SLACK + limit], point[t, DUAL + limit]
            step[t, SLACK + limit] = change = -residuals[t, limit] - sides[limit]
            step[t, DUAL + limit] = rise = (barrier - price * change) / slack - price
            if -change > primal * slack:
                primal = -change / slack
            if -rise > dual * price:
                dual = -rise / price
    primal, dual = _TO_BOUNDARY / primal, _TO_BOUNDARY / dual
    for t in range(len(stages)):
        for j in range(DUAL):
            point[t, j] += primal * step[t, j]
        for j in range(DUAL, POINT_SIZE):
            point[t, j] += dual * step[t, j]
    return min(primal, dual)


@inner
def start(stages: FloatArray, initial: FloatArray, point: FloatArray, barrier: float) -> None:
    """Fill in slacks and duals to begin from, where the point has only controls.

    It need not keep the limits.
    """
    residuals = np.empty((len(stages), LIMITS))
    _residuals(stages, initial, point, residuals)
    for t in range(len(stages)):
        for limit in range(LIMITS):
            point[t, SLACK + limit] = slack = max(point[t, SLACK + limit] - residuals[t, limit], 0.2)
            point[t, DUAL + limit] = barrier / slack


@inner
def follow_path(
    stages: FloatArray, initial: FloatArray, point: FloatArray, barrier: float, pull: float, most_steps: int
) -> float:
    """Step toward the central point for `barrier`, until a nearly whole step is taken at that barrier.

    `pull` times half the square of each reserve's change adds to the cost. Returns the cost, which means
    something only without a pull, or infinity where the steps did not suffice.
    """
    for t in range(len(stages)):
        for control in range(RESERVE, CONTROLS):
            stages[t, COST, control] -= pull * stages[t, BAND, 2] * point[t, control]
        if stages[t, BAND, SPLIT]:
            stages[t, COST, RESERVE] -= pull * stages[t, BAND, 2] * point[t, SPARED]
            stages[t, COST, SPARED] -= pull * stages[t, BAND, 2] * point[t, RESERVE]
    residuals, step = np.empty((len(stages), LIMITS)), np.empty((len(stages), POINT_SIZE))
    rules, cost = np.empty((len(stages), CONTROLS, 9)), np.inf
    for _ in range(most_steps):
        gap = 0.0
        for t in range(len(stages)):
            for limit in range(LIMITS):
                gap += point[t, SLACK + limit] * point[t, DUAL + limit]
        aim = max(barrier, 0.15 * gap / (LIMITS * len(stages)))
        _residuals(stages, initial, point, residuals)
        _sweep_back(stages, point, residuals, aim, pull, rules)
        if _sweep_forward(stages, point, residuals, aim, rules, step) > 0.7 and aim == barrier:
            cost = 0.0
            break
    for t in range(len(stages)):
        for control in range(CONTROLS):
            cost += stages[t, COST, control] * point[t, control]
    return cost
