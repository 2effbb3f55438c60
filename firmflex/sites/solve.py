"""Solve a site's programme within a limit of work and of time."""

import time
from dataclasses import dataclass
from enum import StrEnum

import highspy
import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.sites.programme import Matrix, Programme
from firmflex.sites.search import Point, Search

# A limit that is missed by less than this, in kW or kWh, counts as kept.
NOTICEABLE = 1e-6
GAP = 1e-3
# Branch and bound takes over where the search ends further than this from the linear programme's bound.
DOUBTFUL_GAP, DOUBTFUL_EUR = 0.05, 0.25
TRIALS_PER_SWITCH = 3
MOST_NODES = 200


class Solver(StrEnum):
    """`SEARCH` branches only where it is in doubt. `PYOMO` always goes on to prove its gap."""

    SEARCH = "search"
    PYOMO = "pyomo"


@dataclass(frozen=True, slots=True)
class Effort:
    solver: Solver = Solver.SEARCH
    time_limit_s: float = 30.0


@dataclass(frozen=True, slots=True)
class Solution:
    """`proven` says that no other answer breaks noticeably less."""

    values: FloatArray
    proven: bool
    timed_out: bool


def solve(programme: Programme, effort: Effort) -> Solution | None:
    """The best answer found, or None. A first answer is sought even past the time limit, as the fallback."""
    deadline, matrix = time.monotonic() + effort.time_limit_s, programme.matrix()
    search = Search(matrix, programme.binaries, lambda: time.monotonic() > deadline)
    if (relaxed := search.relaxed()) is None:
        return None
    slack = np.concatenate([np.empty(0, np.int64), *programme.penalised])
    best = _searched(search, relaxed, slack) if programme.binaries else relaxed
    proven = best is not None and best.cost <= relaxed.cost + max(
        DOUBTFUL_GAP * abs(relaxed.cost), DOUBTFUL_EUR
    )
    if effort.solver is Solver.PYOMO or not proven:
        left_s = max(deadline - time.monotonic(), 0.0)
        values, finished = _branched(matrix, search.columns.astype(np.int64), best, effort.solver, left_s)
        proven |= finished
        if values is not None and (found := search.at(*[values[search.columns].round()] * 2)):
            best = found if best is None or found.cost < best.cost else best
    timed_out = bool(programme.binaries) and time.monotonic() > deadline
    return Solution(best.values, proven, timed_out) if best else None


def _searched(search: Search, relaxed: Point, slack: IntArray) -> Point | None:
    """Rounding is the quicker start. Diving also copes with run times and with tight limits."""
    trials, good_enough = TRIALS_PER_SWITCH * len(search.columns), relaxed.cost + GAP / 2 * abs(relaxed.cost)
    found = []
    for start in (search.rounded, search.dive):
        if point := start(relaxed):
            found.append(point := search.improve(point, trials, good_enough))
            close = point.cost <= relaxed.cost + max(DOUBTFUL_GAP * abs(relaxed.cost), DOUBTFUL_EUR)
            if close and point.values[slack].sum() <= relaxed.values[slack].sum() + NOTICEABLE:
                break
    return min(found, key=lambda point: point.cost, default=None)


def _branched(
    matrix: Matrix, switches: IntArray, start: Point | None, solver: Solver, left_s: float
) -> tuple[FloatArray | None, bool]:
    """The values found by branch and bound, and whether it finished."""
    if solver is Solver.PYOMO:
        from firmflex.sites.pyomo_model import solve_with_pyomo

        return solve_with_pyomo(matrix, switches, GAP, left_s)
    highs = matrix.highs()
    highs.changeColsIntegrality(len(switches), switches.astype(np.int32), np.ones(len(switches), np.uint8))
    highs.setOptionValue("mip_rel_gap", 10 * GAP)
    highs.setOptionValue("time_limit", left_s)
    if start:
        highs.setOptionValue("mip_max_nodes", MOST_NODES)
        highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
    highs.run()
    found = highs.getSolution()
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(found.col_value) if found.value_valid else None, finished
