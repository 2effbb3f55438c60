"""Each owner's cheapest way to deliver its spot award in one step, by branch and bound.

A plant is off, or runs between its least and most power at a cost per MWh and a cost per hour of being on.
The latter may be negative. Relaxed, a plant is two straight pieces, so a bound is one pass in merit order.
"""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.flexibility.compiled import inner, kernel
from firmflex.studies.market.rules import TINY_MW

# Beyond this many nodes an owner takes the best dispatch found so far.
MOST_NODES = 300
OFF, ON, FREE = 0, 1, 2
# A saving below this does not justify a change.
LEAST_SAVING_EUR_PER_H = 1e-3


@inner
def _relax(
    state: IntArray, order: IntArray, pieces: FloatArray, least: FloatArray, total_mw: float, out: FloatArray
) -> tuple[float, int]:
    """A bound on the cost, and the plant that is neither off nor on in it, or −1.

    Piece `i` takes plant `i` from off to on, and piece `count + i` goes on from its least power to its most.
    Rows of `pieces` are the width, the slope, and for the first piece the cost of running at least power.
    """
    count, cost, split = len(state), 0.0, -1
    for row in range(count):
        out[row] = 0.0
        if state[row] == ON:
            out[row] = least[row]
            total_mw -= least[row]
            cost += pieces[2, row]
    for piece in order:
        if total_mw <= TINY_MW:
            break
        row = piece % count
        width = pieces[0, piece]
        if state[row] == OFF or (piece < count and state[row] == ON):
            continue
        if piece >= count and state[row] == FREE and pieces[0, row] > least[row]:
            continue
        taken = min(width, total_mw)
        if piece < count and taken < width - TINY_MW:
            split = row
        out[row] += taken
        total_mw -= taken
        cost += taken * pieces[1, piece]
    return (cost if abs(total_mw) <= TINY_MW else np.inf), split


@inner
def _pieces(least: FloatArray, most: FloatArray, cost: FloatArray, on_cost: FloatArray) -> FloatArray:
    count = len(least)
    pieces = np.zeros((3, 2 * count))
    for row in range(count):
        width = most[row] if on_cost[row] > 0 else least[row]
        pieces[0, row], pieces[1, row] = width, cost[row] + on_cost[row] / max(width, TINY_MW)
        pieces[2, row] = least[row] * cost[row] + on_cost[row]
        pieces[0, count + row], pieces[1, count + row] = most[row] - least[row], cost[row]
    return pieces


@inner
def _rising(values: FloatArray) -> IntArray:
    """A stable `argsort`, since numba takes seconds to compile its own."""
    order = np.empty(len(values), dtype=np.int64)
    for index in range(len(values)):
        place = index
        while place and values[order[place - 1]] > values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@inner
def _improve(
    power: FloatArray,
    least: FloatArray,
    most: FloatArray,
    cost: FloatArray,
    on_cost: FloatArray,
    must_stay: BoolArray,
) -> None:
    count, total_mw, best = len(power), 0.0, 0.0
    state, branched = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    for row in range(count):
        total_mw += power[row]
        state[row] = OFF if most[row] <= TINY_MW else ON if must_stay[row] else FREE
        if power[row] > TINY_MW:
            # A must-run bid that the market cut is no dispatch that a plant can keep.
            best += power[row] * cost[row] + on_cost[row] if power[row] >= least[row] - TINY_MW else np.inf
    if total_mw <= TINY_MW:
        return
    pieces, trial, depth = _pieces(least, most, cost, on_cost), np.empty(count), 0
    order = _rising(pieces[1])
    for _ in range(MOST_NODES):
        bound, split = _relax(state, order, pieces, least, total_mw, trial)
        if bound < best - LEAST_SAVING_EUR_PER_H:
            if split >= 0:
                state[split], branched[depth] = ON, split
                depth += 1
                continue
            best = bound
            for row in range(count):
                power[row] = trial[row]
        while depth and state[branched[depth - 1]] == OFF:
            depth -= 1
            state[branched[depth]] = FREE
        if not depth:
            return
        state[branched[depth - 1]] = OFF


@kernel
def redispatch(
    owner_edges: IntArray,
    awarded_mw: FloatArray,
    least_mw: FloatArray,
    most_mw: FloatArray,
    eur_per_mwh: FloatArray,
    on_eur_per_h: FloatArray,
    must_stay: BoolArray,
) -> FloatArray:
    """Rows between two neighbouring edges are one owner's. An award stands where nothing better is found."""
    power_mw = awarded_mw.copy()
    for owner in range(len(owner_edges) - 1):
        own = slice(owner_edges[owner], owner_edges[owner + 1])
        if own.stop - own.start > 1:
            _improve(
                power_mw[own],
                least_mw[own],
                most_mw[own],
                eur_per_mwh[own],
                on_eur_per_h[own],
                must_stay[own],
            )
    return power_mw
