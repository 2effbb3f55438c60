"""One store's day as the chain of stages that `newton` solves.

A stretch is a run of steps that is planned as one stage. The stages only guide the plan: they price a kW of
reserve at its present use of the store, and `firmness` has the last word on what is held.
"""

from firmflex.arrays import FloatArray, IntArray
from firmflex.devices.stores import FEED_COST, KEEP, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED
from firmflex.flexibility.compiled import inner
from firmflex.flexibility.firmness import FROZEN, SCHEDULE
from firmflex.flexibility.planning.newton import (
    BAND,
    CONTROLS,
    COST,
    DRAW,
    FEED,
    POWER_ROWS,
    RESERVE,
    SPARED,
    SPLIT,
)
from firmflex.flexibility.schedule import gain

# The layers of a calendar, by step: the number of the step's block and of the block whose lead time it lies
# in, or -1; and whether a stretch must begin here in the fine and in the rough plan.
BLOCK, AFTER_BLOCK, FINE, ROUGH = range(4)
# A pattern has a bit for each block in which the device is frozen. This one stands for managed reserve
# instead.
ALL_MANAGED = 1 << 30

# The columns of a stretch. Powers are means in kW, measured from BASE. Gains and prices are for all its
# steps.
FIRST, STEPS, BASE, MAY_FEED, MAY_DRAW, ABOVE, BELOW, KEPT, ADDED, FED, DRAWN, LEAST, MOST, PRICE, WEAR = (
    range(15)
)
PINNED, STRETCH_SIZE = 15, 16


@inner
def cut_stretches(
    store: FloatArray,
    course: FloatArray,
    viable: FloatArray,
    prices: FloatArray,
    first: int,
    begins: IntArray,
    own_plan: bool,
    out: FloatArray,
) -> int:
    """Fill `out` from column `first` on, and return the count. Steps without any power to move are joined."""
    count, was_idle, was_fixed = -1, False, False
    for t in range(first, first + len(begins)):
        least, most, keep = store[MIN_KW, t], store[MAX_KW, t], store[KEEP, t]
        idle, fixed = most <= least, own_plan or course[FROZEN, t] > 0
        if (
            t == first
            or keep == 0
            or idle != was_idle
            or fixed != was_fixed
            or (begins[t - first] and not idle)
        ):
            count += 1
            for column in range(STRETCH_SIZE):
                out[count, column] = 0.0
            out[count, FIRST], out[count, KEPT], out[count, PINNED] = t - first, 1.0, course[FROZEN, t]
        stretch, was_idle, was_fixed = out[count], idle, fixed
        base = course[SCHEDULE, t] if fixed else min(max(0.0, least), most)
        stretch[STEPS] += 1
        for column, power in ((BASE, base), (ABOVE, most - base), (BELOW, base - least)):
            stretch[column] += (power - stretch[column]) / stretch[STEPS]
        if not fixed:
            stretch[MAY_FEED], stretch[MAY_DRAW] = stretch[ABOVE], stretch[BELOW]
        stretch[KEPT] *= keep
        stretch[ADDED] = keep * stretch[ADDED] + gain(store, t, base)
        stretch[FED] = keep * stretch[FED] + store[PER_KW_FED, t]
        stretch[DRAWN] = keep * stretch[DRAWN] + store[PER_KW_DRAWN, t]
        stretch[LEAST], stretch[MOST] = viable[t - first, 0], viable[t - first, 1]
        stretch[PRICE] += prices[t]
        stretch[WEAR] += store[FEED_COST, t]
    return count + 1


@inner
def _use(stretch: FloatArray, power: float, change: float) -> float:
    """The state that a kW takes or adds, on average, between two powers."""
    change = change if abs(change) > 1e-9 else 1e-9 if change >= 0 else -1e-9
    other = min(max(power + change, stretch[BASE] - stretch[BELOW]), stretch[BASE] + stretch[ABOVE])
    if other == power:
        return float(stretch[FED if power > 0 or stretch[DRAWN] == 0 else DRAWN])
    fed = (max(other, 0.0) - max(power, 0.0)) / (other - power)
    return float(fed * stretch[FED] + (1 - fed) * stretch[DRAWN])


@inner
def _split_upward(stretch: FloatArray, scale: float, stage: FloatArray) -> None:
    """Not drawing takes less from a lossy store than feeding does, so charging helps to hold reserve.

    Where no market wants symmetric reserve, that control is free to stand for this cheaper part.
    """
    stage[1, RESERVE], stage[1, SPARED], stage[2, SPARED] = stretch[FED] * scale, stretch[DRAWN] * scale, 0.0
    # Otherwise feeding and drawing at once would pass for charging.
    stage[1, FEED] = (stretch[FED] - stretch[DRAWN]) * scale * stage[POWER_ROWS + 1, FEED]
    stage[BAND, SPLIT], stage[COST, SPARED] = stage[POWER_ROWS + 2, DRAW], stage[COST, RESERVE]
    stage[POWER_ROWS + 1, DRAW] = stage[POWER_ROWS + 1, SPARED] = stage[POWER_ROWS + 2, SPARED] = 0.0


@inner
def build_stages(
    stretches: FloatArray,
    calendar: IntArray,
    reserve_prices: FloatArray,
    pattern: int,
    hold_steps: IntArray,
    unsplit: bool,
    units: FloatArray,
    point: FloatArray,
    out: FloatArray,
) -> None:
    """`units` holds the usual kW, kWh and price. `point` is the last plan.

    In a free stage the two one-way controls stand for recovery instead: the power to spare on either side.
    """
    managed, longest = pattern == ALL_MANAGED, max(hold_steps[0], hold_steps[1], hold_steps[2])
    for t in range(len(stretches)):
        stretch, stage, step = stretches[t], out[t], int(stretches[t, FIRST])
        for row in range(stage.shape[0]):
            for column in range(stage.shape[1]):
                stage[row, column] = 0.0
        block, after = calendar[BLOCK, step], calendar[AFTER_BLOCK, step]
        holding = block >= 0 and (managed or (pattern >> block) & 1 == 1)
        free = not (holding or managed or stretch[PINNED] > 0 or (after >= 0 and (pattern >> after) & 1 == 1))
        span, feed, draw = stretch[ABOVE] + stretch[BELOW], stretch[MAY_FEED], stretch[MAY_DRAW]
        power = stretch[BASE] + feed * point[t, FEED] - draw * point[t, DRAW]
        up = (
            _use(stretch, power, span * max(point[t, RESERVE] + point[t, RESERVE + 2], 0.0)) * span / units[1]
        )
        down = (
            _use(stretch, power, -span * max(point[t, RESERVE + 1] + point[t, RESERVE + 2], 1e-6))
            * span
            / units[1]
        )
        kept = stretch[KEPT]
        stage[0, FEED], stage[0, DRAW] = -stretch[FED] * feed / units[1], stretch[DRAWN] * draw / units[1]
        stage[0, 8] = stretch[ADDED] / units[1]
        stage[0, CONTROLS] = stage[1, CONTROLS + 1] = stage[2, CONTROLS + 2] = kept
        if managed:
            # The use of the last `longest` steps, as a fading mean of the same age.
            fading = max(1 - 2 / (longest + 1), 0.0) ** stretch[STEPS]
            stage[1, CONTROLS + 1] = stage[2, CONTROLS + 2] = fading if kept else 0.0
            up, down = (
                (1 - fading) * longest / stretch[STEPS] * up,
                (1 - fading) * longest / stretch[STEPS] * down,
            )
        if holding:
            stage[1, RESERVE] = stage[1, RESERVE + 2] = up
            stage[2, RESERVE + 1] = stage[2, RESERVE + 2] = down
        elif free:
            stage[1, RESERVE + 1], stage[2, RESERVE] = -down, -up
        above, below = (stretch[ABOVE] / span, stretch[BELOW] / span) if span else (0.5, 0.5)
        stage[POWER_ROWS, FEED] = stage[POWER_ROWS, DRAW] = stage[POWER_ROWS, 8] = 1.0
        for row, sign, limit in ((POWER_ROWS + 1, 1.0, above), (POWER_ROWS + 2, -1.0, below)):
            if span:
                stage[row, FEED], stage[row, DRAW] = sign * feed / span, -sign * draw / span
            # Managed reserve needs as much power again, the other way, to recharge.
            stage[row, RESERVE] = 1.0 if managed or sign > 0 else 0.0
            stage[row, RESERVE + 1] = 1.0 if managed or sign < 0 else 0.0
            stage[row, RESERVE + 2], stage[row, 8] = 2.0 if managed else 1.0, limit + 1e-4
        stage[COST, FEED] = (stretch[WEAR] - stretch[PRICE]) * feed / units[0]
        stage[COST, DRAW] = stretch[PRICE] * draw / units[0]
        for way in range(3):
            if holding and (hold_steps[way] or not managed):
                for column in range(step, min(step + int(stretch[STEPS]), reserve_prices.shape[1])):
                    stage[COST, RESERVE + way] -= reserve_prices[way, column] * span / units[0]
            elif way == 2 or not free:
                stage[COST, RESERVE + way] = units[2]
        stage[BAND, 0] = max(stretch[LEAST] / units[1], -1e6)
        stage[BAND, 1] = min(stretch[MOST] / units[1], 1e6)
        stage[BAND, 2] = holding * span / units[0]
        lossy = feed > 0 and draw > 0 and stretch[FED] > stretch[DRAWN] > 0
        if holding and lossy and power < 0.05 * span and not (managed or unsplit):
            _split_upward(stretch, span / units[1], stage)
