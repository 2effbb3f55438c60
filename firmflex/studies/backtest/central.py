"""All devices and bids of a day in one Pyomo model, solved by HiGHS on one thread."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.extras import require
from firmflex.flexibility.planning.terms import Prospect
from firmflex.market.products import Product
from firmflex.sites.programme import Programme, Term
from firmflex.sites.pyomo_model import to_pyomo
from firmflex.studies.backtest.device_programme import Commitment, DeviceProgramme, values_of
from firmflex.studies.backtest.hindsight import Hindsight
from firmflex.studies.programme import NotSolvedError, free_solver_threads
from firmflex.timeline import MWH_PER_KW_STEP

# Pyomo redirects the output of the whole process while it solves, and a Dask worker has several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, slots=True)
class Plan:
    """Schedules and shares are devices by steps. The shares of a product add up to its bids."""

    schedule_kw: FloatArray
    reserved_kw: Mapping[str, FloatArray]
    bids_kw: Mapping[Product, float]


@dataclass(frozen=True, slots=True)
class Answer:
    """`values` are the best found, if any. The bound is infinite where the solver proved none."""

    values: FloatArray | None
    bound_eur: float
    in_time: bool


def pyomo_interface() -> ModuleType:
    return require("pyomo.contrib.appsi", "pyomo", "the central optimum")


class Central:
    """With `commitments`, each solution is a firm plan. Without, each firm plan is a solution."""

    def __init__(self, day: Hindsight, commitments: Sequence[Commitment] | None = None) -> None:
        self._day, self._programme, fleet, prices = day, Programme(), day.fleet, day.flat_prices
        self._devices = [
            DeviceProgramme(
                self._programme,
                fleet.stores.rows(slice(row, row + 1)),
                day.outlook.day_ahead_eur_per_mwh,
                np.zeros_like(prices),
                prices > 0,
                fleet.own_plan_kw.get(row),
                commitments[row] if commitments else None,
            )
            for row in range(len(fleet.ids))
        ]
        self._whole = [device.keep_firm(day.windows, day.outlook.lead_steps) for device in self._devices]
        self._lots = {lot: self._add_bid(lot) for lot in day.lots}
        for best in day.best.prospects:
            self._add_cover(best)

    def _add_bid(self, lot: Prospect) -> IntArray:
        """The column of a bid's power, which is nothing, or whole lots from the least size on."""
        size, programme = self._day.lots[lot], self._programme
        power = programme.columns(1, most=size.max_kw, cost=-lot.price * len(lot.steps))
        if size.step_kw:
            self._whole.append(lots := programme.columns(1))
            programme.rows(0.0, [(1.0, power), (-size.step_kw, lots)], 0.0)
        if size.min_kw > size.step_kw:
            self._whole.append(made := programme.switches(1))
            programme.rows(0.0, [(1.0, power), (-size.min_kw, made)], np.inf)
            programme.rows(-np.inf, [(1.0, power), (-size.max_kw, made)], 0.0)
        return power

    def _add_cover(self, best: Prospect) -> None:
        way, cells = self._day.best.cells(best)
        held: list[Term] = [(sign, ids[cells]) for device in self._devices for sign, ids in device.held[way]]
        sold: list[Term] = [
            (-1.0, np.repeat(power, len(lot.steps)))
            for lot, power in self._lots.items()
            if (lot.direction, lot.steps) == (best.direction, best.steps)
        ]
        self._programme.rows(0.0, held + sold, np.inf)

    def solve(self, time_limit_s: float, gap_eur: float) -> Answer:
        appsi = pyomo_interface()
        model, solver = to_pyomo(self._programme.matrix(), np.concatenate(self._whole)), appsi.solvers.Highs()
        solver.config.time_limit, solver.config.load_solution, solver.config.mip_gap = (
            time_limit_s,
            False,
            0.0,
        )
        solver.highs_options = {"threads": 1, "mip_abs_gap": gap_eur / MWH_PER_KW_STEP}
        free_solver_threads()
        with _ONE_AT_A_TIME:
            results, ends = solver.solve(model), appsi.base.TerminationCondition
        if results.termination_condition not in (ends.optimal, ends.maxTimeLimit):
            raise NotSolvedError(f"The central optimum was not solved: {results.termination_condition.name}.")
        values, least = None, results.best_objective_bound
        if results.best_feasible_objective is not None:
            results.solution_loader.load_vars()
            values = np.array([variable.value or 0.0 for variable in model.x.values()])
        bound_eur = np.inf if least is None else -least * MWH_PER_KW_STEP
        return Answer(values, bound_eur, results.termination_condition == ends.optimal)

    def plan(self, values: FloatArray) -> Plan:
        devices, best = self._devices, self._day.best
        schedule_kw = np.array([values_of(values, [(1.0, one.fed), (-1.0, one.drawn)]) for one in devices])
        held_kw = np.array([[values_of(values, way) for way in one.held] for one in devices]).clip(min=0)
        reserved_kw: dict[str, FloatArray] = {}
        bids_kw = {}
        for lot, power in self._lots.items():
            step_kw, power_kw = self._day.lots[lot].step_kw, float(values[power[0]])
            if (power_kw := round(power_kw / step_kw) * step_kw if step_kw else power_kw) > 1e-6:
                way, cells = best.cells(lot)
                shares = reserved_kw.setdefault(lot.product, np.zeros_like(schedule_kw))
                shares[:, cells] = held_kw[:, way, cells] * power_kw / held_kw[:, way, cells].sum(axis=0)
                bids_kw[Product(lot.product, lot.steps)] = power_kw
        return Plan(schedule_kw, reserved_kw, bids_kw)
