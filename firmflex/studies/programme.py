"""A sparse linear programme, put together from arrays and minimised by HiGHS on one thread."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import FirmFlexError

Basis = highspy.HighsBasis


class NotSolvedError(FirmFlexError):
    """The solver stopped without an answer that can be used."""


@dataclass(frozen=True, slots=True)
class Solution:
    values: FloatArray
    reduced_costs: FloatArray
    objective: float
    basis: Basis


def free_solver_threads() -> None:
    """HiGHS keeps the pool of threads of its first solve, and refuses a later one that asks for fewer."""
    highspy.Highs.resetGlobalScheduler(True)


def _spread(count: int, *values: ArrayLike) -> FloatArray:
    return np.array([np.broadcast_to(value, count) for value in values], dtype=float)


class Programme:
    """`columns` and `rows` return the indices of what they add. `add` sets each coefficient at most once."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._columns: list[FloatArray] = []
        self._rows: list[FloatArray] = []
        self._entries: list[tuple[IntArray, IntArray, FloatArray]] = []

    def columns(
        self, count: int, cost: ArrayLike = 0.0, least: ArrayLike = 0.0, most: ArrayLike = np.inf
    ) -> IntArray:
        first = sum(part.shape[1] for part in self._columns)
        self._columns.append(_spread(count, cost, least, most))
        return np.arange(first, first + count)

    def rows(self, count: int, least: ArrayLike = -np.inf, most: ArrayLike = np.inf) -> IntArray:
        first = sum(part.shape[1] for part in self._rows)
        self._rows.append(_spread(count, least, most))
        return np.arange(first, first + count)

    def equations(self, count: int, value: ArrayLike = 0.0) -> IntArray:
        return self.rows(count, value, value)

    def add(self, rows: IntArray, columns: IntArray, factors: ArrayLike = 1.0) -> None:
        self._entries.append((rows, columns, _spread(len(rows), factors)[0]))

    def minimise(self, time_limit_s: float, basis: Basis | None = None) -> Solution:
        """The optimum, or else `NotSolvedError`. `basis` is that of a programme with the same shape."""
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        options: dict[str, float | str] = {
            "output_flag": False,
            "time_limit": float(time_limit_s),
            "solver": "simplex",
            "threads": 1,
        }
        for option, value in options.items():
            highs.setOptionValue(option, value)
        free_solver_threads()
        self._pass_to(highs)
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            late = status == highspy.HighsModelStatus.kTimeLimit
            cause = highs.modelStatusToString(status).lower() + (". Raise time_limit_s" if late else "")
            raise NotSolvedError(f"{self._name} was not solved: {cause}.")
        found = highs.getSolution()
        values, reduced_costs = np.array(found.col_value), np.array(found.col_dual)
        return Solution(values, reduced_costs, highs.getObjectiveValue(), highs.getBasis())

    def _pass_to(self, highs: highspy.Highs) -> None:
        cost, least, most = np.hstack(self._columns)
        row_least, row_most = np.hstack(self._rows)
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(len(cost))).astype(np.int32)
        nothing = np.zeros(0, dtype=np.int32)
        highs.addRows(len(row_least), row_least, row_most, 0, nothing, nothing, np.zeros(0))
        status = highs.addCols(
            len(cost), cost, least, most, len(order), starts, rows[order].astype(np.int32), factors[order]
        )
        if status == highspy.HighsStatus.kError:
            raise NotSolvedError(f"{self._name} holds numbers that the solver refuses.")
