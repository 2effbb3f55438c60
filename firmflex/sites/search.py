"""Good settings of a programme's switches, from linear programmes alone.

HiGHS spends seconds on the root node of a household with on/off units, whereas it solves the linear programme
again in a fraction of a millisecond. All budgets are counts, so the answer does not depend on the machine.
"""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.sites.programme import Matrix

_WHOLE = 1e-7
_LEAST_GAIN_EUR = 1e-6
# Only switches this close in time are swapped, and only the newest bounds are kept, to limit the work.
_SWAP_STEPS = 48
_KEPT_BOUNDS = 48


@dataclass(frozen=True, slots=True)
class Point:
    """A solved linear programme. `slopes` is how its cost changes with each switch."""

    cost: float
    values: FloatArray
    switches: FloatArray
    slopes: FloatArray


class Search:
    """`blocks` are the switches of each unit, in order of time. Improving ends once it is `overdue`."""

    def __init__(self, matrix: Matrix, blocks: list[IntArray], overdue: Callable[[], bool]) -> None:
        self._highs, self._blocks, self._overdue = matrix.highs(), blocks, overdue
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self.columns = np.concatenate([np.empty(0, np.int32), *blocks]).astype(np.int32)
        self._step = np.concatenate([np.empty(0), *(np.arange(len(block)) for block in blocks)])
        self._most = matrix.most[self.columns]
        self._bounds = np.array([np.zeros_like(self._most), self._most])

    def _cost(self, least: FloatArray, most: FloatArray) -> float:
        changed = np.flatnonzero((least != self._bounds[0]) | (most != self._bounds[1]))
        self._highs.changeColsBounds(len(changed), self.columns[changed], least[changed], most[changed])
        self._bounds = np.array([least, most])
        self._highs.run()
        solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return float(self._highs.getObjectiveValue()) if solved else np.inf

    def at(self, least: FloatArray, most: FloatArray) -> Point | None:
        """The best point with the switches between these bounds, if there is one."""
        if (cost := self._cost(least, most)) == np.inf:
            return None
        found = self._highs.getSolution()
        values, slopes = np.array(found.col_value), np.array(found.col_dual)
        return Point(cost, values, values[self.columns], slopes[self.columns])

    def relaxed(self) -> Point | None:
        return self.at(np.zeros_like(self._most), self._most)

    def rounded(self, point: Point) -> Point | None:
        """Round the running total of each unit's switches, which keeps its stores close to their course."""
        totals = [np.floor(np.cumsum(point.values[block]) + 0.5) for block in self._blocks]
        setting = np.concatenate([np.diff(total, prepend=0) for total in totals]).clip(0, self._most)
        return self.at(setting, setting)

    def dive(self, point: Point | None) -> Point | None:
        """Set the earliest half-set switch the cheaper way, until none is left."""
        least, most = np.zeros_like(self._most), self._most.copy()
        while point and len(open_ := np.flatnonzero(np.abs(point.switches - 0.5) < 0.5 - _WHOLE)):
            index = open_[self._step[open_].argmin()]
            tried = []
            for setting in (0.0, 1.0):
                least[index] = most[index] = setting
                tried.append(self.at(least, most))
            point = min(filter(None, tried), key=lambda found: found.cost, default=None)
            least[index] = most[index] = float(point is tried[1])
        return point and self.at(point.switches.round(), point.switches.round())

    def improve(self, best: Point, trials: int, good_enough: float) -> Point:
        """Flip one switch or swap two, as long as that pays.

        Each trial's cost and slopes bound the cost of all other settings from below, as in Benders' method.
        So the most promising move is tried first, and most are ruled out untried.
        """
        seen = [best]
        moves, bounds = self._moves(best, seen)
        for _ in range(trials):
            move = int(bounds.argmin())
            if bounds[move] > best.cost - _LEAST_GAIN_EUR or best.cost <= good_enough or self._overdue():
                break
            setting = np.append(best.switches.round(), 0.0)
            setting[moves[:, move]] = 1 - setting[moves[:, move]]
            bounds[move] = np.inf
            if (point := self.at(setting[:-1], setting[:-1])) is None:
                continue
            seen = [*seen[-_KEPT_BOUNDS:], point]
            if point.cost < best.cost - _LEAST_GAIN_EUR:
                best = point
                moves, bounds = self._moves(best, seen)
            else:
                np.maximum(bounds, _bounds(best, moves, point), out=bounds)
        return best

    def _moves(self, best: Point, seen: list[Point]) -> tuple[IntArray, FloatArray]:
        """Pairs of a switch to turn off and one to turn on, where -1 is none, and the bound on each."""
        on, off = (
            np.flatnonzero(best.switches > 0.5),
            np.flatnonzero((best.switches < 0.5) & (self._most > 0)),
        )
        off = off[np.argsort(self._step[off], kind="stable")]
        first, stop = np.searchsorted(self._step[off], self._step[on] + [[-_SWAP_STEPS], [_SWAP_STEPS + 1]])
        count = stop - first
        near = off[np.arange(count.sum()) + np.repeat(stop - count.cumsum(), count)]
        swaps, flips_off, flips_on = [on.repeat(count), near], [on, on * 0 - 1], [off * 0 - 1, off]
        moves = np.concatenate([swaps, flips_off, flips_on, [[-1], [-1]]], axis=1)
        bounds = _bounds(best, moves, best)
        for point in reversed(seen):
            # The last move changes nothing. It stays, so that there always is one.
            promising = bounds < best.cost
            promising[-1] = True
            moves = moves[:, promising]
            bounds = np.maximum(bounds[promising], _bounds(best, moves, point))
        return moves, bounds


def _bounds(best: Point, moves: IntArray, point: Point) -> FloatArray:
    slopes = np.append(point.slopes, 0.0)
    at_best = point.cost + float(point.slopes @ (best.switches - point.switches))
    return np.asarray(at_best - slopes[moves[0]] + slopes[moves[1]])
