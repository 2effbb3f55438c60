"""How an envelope is best filled: the compiled loops behind an offer book. Envelopes must be tightened."""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.flexibility.compiled import BLOCK_ROWS, ZERO, kernel, leaf
from firmflex.flexibility.envelope import CAP, LEAST_KW, RESTART, ROOM, WEIGHT


@leaf
def _fill_stretch(
    envelope: FloatArray,
    first: int,
    stop: int,
    prices: FloatArray,
    cost: float,
    work: FloatArray,
    out: FloatArray,
) -> None:
    """Fill steps that share one sum with the reservations that earn most.

    Go forward, taking every step in full. Whenever the sum outgrows the room, give back the energy that earns
    least for its weight. `work` holds the (earning, step) of all that is taken, best first.
    """
    used, count = 0.0, 0
    for t in range(first, stop):
        cap, weight = envelope[CAP, t], envelope[WEIGHT, t]
        if cap == 0 or prices[t] <= cost:
            out[t] = 0.0
            continue
        out[t] = cap
        if weight == 0:
            continue
        earning, place = (prices[t] - max(cost, 0.0)) / weight, count
        while place and work[place - 1, 0] < earning:
            work[place, 0], work[place, 1] = work[place - 1, 0], work[place - 1, 1]
            place -= 1
        work[place, 0], work[place, 1] = earning, t
        count += 1
        used += weight * cap
        while count and used > envelope[ROOM, t]:
            worst = int(work[count - 1, 1])
            energy = out[worst] * envelope[WEIGHT, worst]
            if used - energy >= envelope[ROOM, t]:
                out[worst] = 0.0
                used -= energy
                count -= 1
            else:
                out[worst] -= (used - envelope[ROOM, t]) / envelope[WEIGHT, worst]
                used = envelope[ROOM, t]


@leaf
def _best_fill(
    envelope: FloatArray, prices: FloatArray, cost: float, work: FloatArray, out: FloatArray
) -> None:
    """A negative `cost` stands for none, and also fills the steps whose price is zero."""
    first = ZERO
    for t in range(1, len(prices) + 1):
        if t == len(prices) or envelope[RESTART, t]:
            _fill_stretch(envelope, first, t, prices, cost, work, out)
            first = t


@kernel
def answer_rows(
    first: int,
    stop: int,
    table: FloatArray,
    costs: FloatArray,
    prices: FloatArray,
    with_cost: bool,
    sums: FloatArray,
) -> None:
    """Add each device's best answer, and in a last column its cost, to its block's row of `sums`."""
    steps = len(prices)
    work, fill = np.empty((steps, 2)), np.empty(steps)
    for row in range(first, stop):
        _best_fill(table[row], prices, costs[row] if with_cost else -1.0, work, fill)
        block, total = sums[row // BLOCK_ROWS], 0.0
        for t in range(steps):
            block[t] += fill[t]
            total += fill[t]
        block[steps] += costs[row] * total


@kernel
def mix_rows(
    first: int,
    stop: int,
    table: FloatArray,
    costs: FloatArray,
    prices: FloatArray,
    with_cost: BoolArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Add to `out` each device's weighted mean of its answers to several rows of prices."""
    steps = out.shape[1]
    work, fill = np.empty((steps, 2)), np.empty(steps)
    for row in range(first, stop):
        for part in range(len(weights)):
            _best_fill(table[row], prices[part], costs[row] if with_cost[part] else -1.0, work, fill)
            for t in range(steps):
                out[row, t] += weights[part] * fill[t]


@kernel
def level_rows(first: int, stop: int, table: FloatArray, out: FloatArray) -> None:
    """Raise the reservations in `out` by the same amount in all steps that can take more, until none can."""
    steps = out.shape[1]
    rising = np.empty(steps, np.bool_)
    for row in range(first, stop):
        envelope, fill = table[row], out[row]
        for t in range(steps):
            rising[t] = fill[t] < envelope[CAP, t]
        while True:
            rise, blocked_from, blocked_to = np.inf, 0, -1
            start, used, slope = 0, 0.0, 0.0
            for t in range(steps):
                if envelope[RESTART, t]:
                    start, used, slope = t, 0.0, 0.0
                used += envelope[WEIGHT, t] * fill[t]
                if rising[t]:
                    slope += envelope[WEIGHT, t]
                    if envelope[CAP, t] - fill[t] < rise:
                        rise, blocked_from, blocked_to = envelope[CAP, t] - fill[t], t, t
                if slope > 0 and envelope[ROOM, t] - used <= rise * slope:
                    rise, blocked_from, blocked_to = max((envelope[ROOM, t] - used) / slope, 0.0), start, t
            if blocked_to < 0:
                break
            for t in range(steps):
                if rising[t]:
                    fill[t] = min(fill[t] + rise, envelope[CAP, t])
                    stops = blocked_from <= t <= blocked_to and (
                        blocked_from == blocked_to or envelope[WEIGHT, t] > 0
                    )
                    rising[t] = fill[t] < envelope[CAP, t] and not stops


@kernel
def take_in_order(plans: FloatArray, order: IntArray, wanted_kw: FloatArray, out: FloatArray) -> None:
    """Cover each step from the devices' plans in the given order. No share is smaller than `LEAST_KW`."""
    missing = wanted_kw.copy()
    for row in order:
        for t in range(len(missing)):
            share = min(plans[row, t], missing[t])
            if share >= LEAST_KW:
                out[row, t] = share
                missing[t] -= share
