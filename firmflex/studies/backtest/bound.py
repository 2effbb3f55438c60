"""A proven upper bound on a day's profit, by Lagrangian relaxation.

Pay each device a price for its reserve in each step, where a block's prices average its capacity price.
A bid is the least reserve over its steps, so it earns no more than the devices are paid. The sum of what each
device can earn alone is therefore a bound, whatever the prices.
"""

from heapq import heappop, heappush
from itertools import count

import highspy
import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.sites.programme import Matrix, Programme
from firmflex.studies.backtest.device_programme import DeviceProgramme
from firmflex.studies.backtest.hindsight import Hindsight
from firmflex.studies.programme import NotSolvedError, free_solver_threads
from firmflex.timeline import MWH_PER_KW_STEP

# How often a device's search forbids feeding and drawing in one step. More hardly lowers the bound.
MOST_TURNS = 20
# A device takes a fraction of a second, so this only ends a solve that is stuck.
DEVICE_TIME_LIMIT_S = 600.0


def bound_eur(day: Hindsight, prices: FloatArray) -> float:
    """`prices` are ways by steps. Only their shape within each block counts."""
    free_solver_threads()
    fitted = _averaging_capacity_prices(day, prices)
    total = 0.0
    for row in range(len(day.fleet.ids)):
        firm = _most(day, row, fitted, managed=False)
        total += max(firm, _most(day, row, fitted, managed=True)) if day.hold_steps else firm
    return total * MWH_PER_KW_STEP


def _averaging_capacity_prices(day: Hindsight, prices: FloatArray) -> FloatArray:
    best, fitted = day.best, day.flat_prices
    for lot in best.prospects:
        if (shape := prices[best.cells(lot)].clip(min=0)).any():
            fitted[best.cells(lot)] *= shape / shape.mean()
    return fitted


def _most(day: Hindsight, row: int, prices: FloatArray, *, managed: bool) -> float:
    programme, fleet = Programme(), day.fleet
    store, day_ahead = fleet.stores.rows(slice(row, row + 1)), day.outlook.day_ahead_eur_per_mwh
    offered = day.flat_prices > 0
    device = DeviceProgramme(programme, store, day_ahead, prices, offered, fleet.own_plan_kw.get(row))
    switches = np.empty(0, np.int64)
    if managed:
        device.keep_room(day.hold_steps)
    else:
        switches = device.keep_firm(day.windows, day.outlook.lead_steps)
    if not len((matrix := programme.matrix()).cost):
        return 0.0
    lossy = store.per_kw_fed[0] > store.per_kw_drawn[0]
    turns = np.array([device.fed, device.drawn])
    return _search(matrix, switches, turns[:, lossy & (turns >= 0).all(axis=0)], fleet.ids[row])


def _search(matrix: Matrix, switches: IntArray, turns: IntArray, name: str) -> float:
    """Branch and bound, best first: on the blocks, then on the steps that both feed and draw, in `turns`.

    Warm starts of the simplex beat the solver's own search, which begins with cuts. Whenever this one stops,
    the best open branch is a bound.
    """
    solver, columns = matrix.highs(), np.concatenate([switches, turns.ravel()]).astype(np.int32)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("time_limit", DEVICE_TIME_LIMIT_S)
    branches: list[tuple[float, int, dict[int, float], FloatArray]] = []
    numbers = count()

    def open_branch(fixed: dict[int, float]) -> None:
        least, most = matrix.least.copy(), matrix.most.copy()
        least[list(fixed)] = most[list(fixed)] = list(fixed.values())
        solver.changeColsBounds(len(columns), columns, least[columns], most[columns])
        if solution := _solved(solver, name, may_fail=bool(fixed)):
            heappush(branches, (-solution[0], next(numbers), fixed, solution[1]))

    open_branch({})
    turns_left = MOST_TURNS
    while True:
        cost, _, fixed, values = heappop(branches)
        doubt, both_kw = np.minimum(values[switches], 1 - values[switches]), values[turns].min(axis=0)
        if doubt.max(initial=0) > 1e-6:
            choices = [{int(switches[doubt.argmax()]): frozen} for frozen in (0.0, 1.0)]
        elif turns_left and both_kw.max(initial=0) > 1e-6:
            choices, turns_left = (
                [{int(column): 0.0} for column in turns[:, both_kw.argmax()]],
                turns_left - 1,
            )
        else:
            return -cost
        for choice in choices:
            open_branch(fixed | choice)


def _solved(solver: highspy.Highs, name: str, *, may_fail: bool) -> tuple[float, FloatArray] | None:
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        # A warm start can end in numerical trouble that a cold one avoids.
        solver.clearSolver()
        solver.run()
    if (status := solver.getModelStatus()) == highspy.HighsModelStatus.kInfeasible and may_fail:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise NotSolvedError(
            f"The bound of {name} was not found: {solver.modelStatusToString(status).lower()}."
        )
    return -solver.getObjectiveValue(), np.array(solver.getSolution().col_value)
