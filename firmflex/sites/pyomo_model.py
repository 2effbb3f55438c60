"""A site's programme as a Pyomo model, solved by HiGHS."""

from typing import Any

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.extras import require
from firmflex.sites.programme import Matrix

_PURPOSE = "solver: pyomo"


def _bounds(least: FloatArray, most: FloatArray) -> list[tuple[float | None, float | None]]:
    pairs = zip(least.tolist(), most.tolist(), strict=True)
    return [(None if low == -np.inf else low, None if high == np.inf else high) for low, high in pairs]


def to_pyomo(matrix: Matrix, switches: IntArray) -> Any:
    """A `ConcreteModel` with the variables `x`, the constraints `rows` and the objective `cost`."""
    pyo = require("pyomo.environ", "pyomo", _PURPOSE)
    model, bounds = pyo.ConcreteModel(), _bounds(matrix.least, matrix.most)
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, column: bounds[column])
    for column in switches.tolist():
        model.x[column].domain = pyo.Integers

    def total(values: FloatArray, columns: IntArray) -> Any:
        pairs = zip(values.tolist(), columns.tolist(), strict=True)
        return pyo.quicksum(value * model.x[column] for value, column in pairs)

    model.rows = pyo.ConstraintList()
    for row, (least, most) in enumerate(_bounds(matrix.row_least, matrix.row_most)):
        entries = slice(matrix.row_start[row], matrix.row_start[row + 1])
        if entries.start < entries.stop and (least, most) != (None, None):
            model.rows.add((least, total(matrix.value[entries], matrix.column[entries]), most))
    priced = np.flatnonzero(matrix.cost)
    model.cost = pyo.Objective(expr=total(matrix.cost[priced], priced))
    return model


def solve_with_pyomo(
    matrix: Matrix, switches: IntArray, gap: float, time_limit_s: float
) -> tuple[FloatArray | None, bool]:
    """The values found, if any, and whether the gap was proven."""
    model, appsi = to_pyomo(matrix, switches), require("pyomo.contrib.appsi", "pyomo", _PURPOSE)
    solver = appsi.solvers.Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = gap, time_limit_s, False
    results = solver.solve(model)
    if results.best_feasible_objective is None:
        return None, False
    results.solution_loader.load_vars()
    values = np.array([variable.value or 0.0 for variable in model.x.values()])
    return values, results.termination_condition == appsi.base.TerminationCondition.optimal
