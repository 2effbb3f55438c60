"""A mixed-integer programme, gathered as whole blocks of columns and rows."""

from dataclasses import dataclass

import highspy
import numpy as np

from firmflex.arrays import FloatArray, IntArray

Values = FloatArray | float
Term = tuple[Values, IntArray]
"""Coefficients and columns, one of each for every row of a block. Column `ABSENT` adds nothing."""
ABSENT = -1


def earlier(columns: IntArray, steps: int = 1) -> IntArray:
    """For each step, the column of so many steps before."""
    return np.concatenate([np.full(steps, ABSENT), columns])[: len(columns)]


@dataclass(frozen=True, slots=True)
class Matrix:
    """Minimise `cost @ x` within the bounds on x and on each row. The entries are stored row by row."""

    cost: FloatArray
    least: FloatArray
    most: FloatArray
    row_least: FloatArray
    row_most: FloatArray
    row_start: IntArray
    column: IntArray
    value: FloatArray

    def highs(self) -> highspy.Highs:
        """A silent solver that holds the programme, with every column continuous."""
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        none = np.empty(0, np.int32)
        solver.addCols(len(self.cost), self.cost, self.least, self.most, 0, none, none, np.empty(0))
        starts, columns = self.row_start[:-1].astype(np.int32), self.column.astype(np.int32)
        solver.addRows(len(starts), self.row_least, self.row_most, len(columns), starts, columns, self.value)
        return solver


class Programme:
    """`binaries` lists the blocks of 0/1 columns, and `penalised` those that stand for a broken limit."""

    def __init__(self) -> None:
        self._columns: list[FloatArray] = [np.empty((3, 0))]
        self._rows: list[FloatArray] = [np.empty((2, 0))]
        self._entries: list[FloatArray] = [np.empty((3, 0))]
        self._column_count = self._row_count = 0
        self.binaries: list[IntArray] = []
        self.penalised: list[IntArray] = []

    def columns(self, count: int, least: Values = 0.0, most: Values = np.inf, cost: Values = 0.0) -> IntArray:
        block = np.empty((3, count))
        block[0], block[1], block[2] = cost, least, most
        self._columns.append(block)
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def switches(self, count: int, most: Values = 1.0) -> IntArray:
        self.binaries.append(self.columns(count, most=most))
        return self.binaries[-1]

    def slack(self, count: int, penalty: Values, most: Values = np.inf) -> IntArray:
        self.penalised.append(self.columns(count, most=most, cost=penalty))
        return self.penalised[-1]

    def rows(self, least: Values, terms: list[Term], most: Values) -> None:
        """One row for each position in the terms."""
        count = len(terms[0][1])
        self._add(least, most, count, np.arange(count), terms)

    def total(self, least: float, terms: list[Term], most: float) -> None:
        """One row over all the columns of the terms."""
        self._add(least, most, 1, 0, terms)

    def _add(self, least: Values, most: Values, count: int, rows: IntArray | int, terms: list[Term]) -> None:
        bounds = np.empty((2, count))
        bounds[0], bounds[1] = least, most
        self._rows.append(bounds)
        for values, columns in terms:
            entries = np.empty((3, len(columns)))
            entries[0], entries[1], entries[2] = self._row_count + rows, columns, values
            self._entries.append(entries)
        self._row_count += count

    def matrix(self) -> Matrix:
        entries = np.concatenate(self._entries, axis=1)
        entries = entries[:, (entries[1] != ABSENT) & (entries[2] != 0)]
        row, column, value = entries[:, np.argsort(entries[0], kind="stable")]
        cost, least, most = np.concatenate(self._columns, axis=1)
        row_least, row_most = np.concatenate(self._rows, axis=1)
        starts = np.searchsorted(row, np.arange(self._row_count + 1))
        return Matrix(cost, least, most, row_least, row_most, starts, column.astype(np.int64), value.copy())
