"""The most that a central planner with hindsight can earn in a day, under the rules that bind the pool."""

import math
from dataclasses import dataclass, replace

from firmflex.errors import InputError, Problem, refuse
from firmflex.flexibility.schedule import cheapest_schedules
from firmflex.scenario import Scenario
from firmflex.studies.backtest.bound import bound_eur
from firmflex.studies.backtest.central import Central, Plan
from firmflex.studies.backtest.checks import scenario_problems
from firmflex.studies.backtest.hindsight import Hindsight
from firmflex.studies.backtest.no_control import profit_eur, uncontrolled_kw
from firmflex.timeline import MWH_PER_KW_STEP

# Shares of the bound's gain over the spot plan: a solve ends within the first, and beyond the second the
# whole programme is searched for a better bound. For more devices than these, that search finds none in time.
SOLVED_GAP, WIDE_GAP, MOST_SEARCHED_DEVICES = 0.003, 0.03, 6


@dataclass(frozen=True, slots=True)
class Optimum:
    """The optimum lies between the profit of `plan` and `bound_eur`. `note` tells of a solve cut short."""

    no_control_eur: float
    spot_eur: float
    plan_eur: float
    bound_eur: float
    plan: Plan
    note: str = ""

    def share(self, profit_eur: float) -> float:
        """A profit's gain over no control, as a share of the bound's. NaN where nothing can be gained."""
        most_eur = self.bound_eur - self.no_control_eur
        return (profit_eur - self.no_control_eur) / most_eur if most_eur > 0.005 else math.nan


def central_optimum(scenario: Scenario, time_limit_s: float = 60.0) -> Optimum:
    """For a scenario of one day, with its true prices and series, no activation and no spot ticks.

    The time limit holds for each of up to two central solves. At 0 there is none, only the bound.
    """
    refuse(scenario_problems(scenario))
    if scenario.horizon.day_count != 1:
        raise InputError(Problem(scenario.title, "the central optimum covers one day", "Set days to 1"))
    if not time_limit_s >= 0:
        raise InputError(Problem("time_limit_s", f"it is {time_limit_s}", "Give 0 or more seconds"))
    day = Hindsight.of(scenario)
    spot = _spot_optimum(day)
    if not day.lots:
        return spot
    prices, _ = day.planned_jointly(whole_lots=False)
    found = replace(spot, bound_eur=bound_eur(day, prices))
    if not time_limit_s:
        return replace(found, note="the solver was given no time, so the plan is the spot plan")
    gain_eur = max(found.bound_eur - spot.spot_eur, 0.0)
    found = _with_plan(day, found, time_limit_s, SOLVED_GAP * gain_eur)
    # The relaxation knows nothing of whole lots, which shows where they are coarse.
    searchable = len(day.fleet.ids) <= MOST_SEARCHED_DEVICES and not (found.note or day.hold_steps)
    if searchable and found.bound_eur - found.plan_eur > WIDE_GAP * gain_eur:
        answer = Central(day).solve(time_limit_s, SOLVED_GAP * gain_eur)
        note = "" if answer.in_time else "the solver hit its time limit while it tightened the bound"
        found = replace(found, bound_eur=min(found.bound_eur, answer.bound_eur), note=note)
    return found


def _spot_optimum(day: Hindsight) -> Optimum:
    stores, prices = day.fleet.stores, day.outlook.day_ahead_eur_per_mwh
    schedule_kw = cheapest_schedules(stores, prices)
    for row, plan_kw in day.fleet.own_plan_kw.items():
        schedule_kw[row] = plan_kw
    idle_eur, spot_eur = (profit_eur(stores, prices, kw) for kw in (uncontrolled_kw(day.fleet), schedule_kw))
    return Optimum(idle_eur, spot_eur, spot_eur, spot_eur, Plan(schedule_kw, {}, {}))


def _with_plan(day: Hindsight, spot: Optimum, time_limit_s: float, gap_eur: float) -> Optimum:
    """The best firm plan in which devices keep the blocks that joint planning chose for them."""
    firm = replace(day, lots={replace(lot, hold_steps=0): size for lot, size in day.lots.items()})
    central = Central(firm, firm.planned_jointly(whole_lots=True)[1])
    answer = central.solve(time_limit_s, gap_eur)
    if answer.values is not None:
        plan, prices = central.plan(answer.values), {(lot.product, lot.steps): lot.price for lot in day.lots}
        plan_eur = profit_eur(day.fleet.stores, day.outlook.day_ahead_eur_per_mwh, plan.schedule_kw)
        for bid, power_kw in plan.bids_kw.items():
            plan_eur += prices[bid.name, bid.steps] * power_kw * len(bid.steps) * MWH_PER_KW_STEP
        if plan_eur > spot.spot_eur:
            note = "" if answer.in_time else "the solver hit its time limit, so the plan is its best so far"
            return replace(spot, plan_eur=plan_eur, plan=plan, note=note)
    note = "" if answer.in_time else "the solver hit its time limit, so the plan is the spot plan"
    return replace(spot, note=note)
