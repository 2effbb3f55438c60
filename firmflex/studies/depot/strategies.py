"""The nine charging strategies, and the check of the tariff class that each was planned for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firmflex.studies.depot.bill import Bill, bill
from firmflex.studies.depot.ceiling import with_ceilings
from firmflex.studies.depot.charging import Plan, Planner, Terms, lacks_kwh
from firmflex.studies.depot.model import Depot, billed_kw
from firmflex.studies.stays import spans
from firmflex.timeline import STEP_HOURS

CLASSES = ("low", "high")
SPARE_SHARES = (1.0, 0.5, 0.0)


@dataclass(frozen=True, slots=True)
class Strategy:
    """A strategy keeps the site's limit (`limited`), chooses its own (`chooses_peak`) or has none."""

    code: str
    earliest: bool = False
    limited: bool = False
    chooses_peak: bool = False
    pv: bool = False
    discharge: bool = False
    taper: bool = False
    ceiling: bool = False


STRATEGIES = {
    "uncontrolled": Strategy("S1", earliest=True),
    "cheapest": Strategy("S2"),
    "earliest-limited": Strategy("S3", earliest=True, limited=True),
    "cheapest-limited": Strategy("S4", limited=True),
    "total-cost": Strategy("S5", chooses_peak=True),
    "pv": Strategy("S6", chooses_peak=True, pv=True),
    "discharge": Strategy("S7", chooses_peak=True, discharge=True),
    "taper": Strategy("S8", limited=True, taper=True),
    "ceiling": Strategy("S9", limited=True, ceiling=True),
}


@dataclass(frozen=True, slots=True)
class Outcome:
    plan: Plan
    planned_class: str
    bill: Bill


def follow(depot: Depot, strategy: Strategy) -> Outcome:
    """Plan for one tariff class, and also for the other where the first proves wrong or the peak is free."""
    planner = Planner(depot)

    def outcome(tariff_class: str) -> Outcome:
        plan = _plan(depot, strategy, planner, tariff_class)
        return Outcome(plan, tariff_class, bill(depot, plan, strategy.pv))

    first = outcome(_likely_class(depot, strategy))
    if strategy.earliest:
        return replace(first, planned_class=first.bill.tariff_class)
    if first.planned_class == first.bill.tariff_class and not strategy.chooses_peak:
        return first
    second = outcome(CLASSES[first.planned_class == "low"])
    if second.planned_class == second.bill.tariff_class and not strategy.chooses_peak:
        return second
    return min(
        first,
        second,
        key=lambda each: (round(each.bill.total_eur, 2), each.planned_class != each.bill.tariff_class),
    )


def _likely_class(depot: Depot, strategy: Strategy) -> str:
    if not strategy.limited or not depot.site_limit_kw:
        return "low"
    energy_kwh = depot.load_kw.sum() * STEP_HOURS + depot.stays.need_kwh.sum() / depot.efficiency
    return depot.tariff.class_of(energy_kwh / depot.years / depot.site_limit_kw)


def _plan(depot: Depot, strategy: Strategy, planner: Planner, tariff_class: str) -> Plan:
    terms = Terms(
        depot.tariff.retail_eur_per_kwh(depot.day_ahead_eur_per_mwh, tariff_class),
        depot.site_limit_kw if strategy.limited else np.inf,
        strategy.earliest,
        strategy.pv,
        strategy.discharge,
        strategy.taper,
    )

    def cost_eur(plan: Plan) -> float:
        return bill(depot, plan, strategy.pv, tariff_class).total_eur

    if strategy.discharge:
        terms = _with_emergency_charge(depot, terms, tariff_class)
    if strategy.chooses_peak:
        rate = depot.tariff.demand_eur_per_kw(tariff_class) * depot.years
        site_kw = billed_kw((depot.load_kw - strategy.pv * depot.pv_kw).max())
        under = partial(_under_limit, planner, terms)
        return min(_near_best_peak(under, rate, site_kw, 0 if strategy.discharge else site_kw), key=cost_eur)
    plan = planner.plan(terms)
    if strategy.ceiling:
        choices = (with_ceilings(depot, terms, plan, share) for share in SPARE_SHARES)
        return min(map(planner.plan, choices), key=cost_eur)
    return plan


def _under_limit(planner: Planner, terms: Terms, limit_kw: int) -> Plan:
    return planner.plan(replace(terms, limit_kw=limit_kw))


def _with_emergency_charge(depot: Depot, terms: Terms, tariff_class: str) -> Terms:
    """A car keeps `min_soc`, or where it has less under `total-cost`, at least that much."""
    stays = depot.stays
    one_way = _plan(depot, STRATEGIES["total-cost"], Planner(depot), tariff_class)
    capacity_kwh = stays.capacity_kwh[stays.car[spans(stays.first, stays.stop)[0]]]
    most_kwh = (lacks_kwh(depot, one_way)[0] + 1e-6).clip((1 - depot.min_soc) * capacity_kwh, capacity_kwh)
    return replace(terms, most_lack_kwh=most_kwh)


def _near_best_peak(
    under: Callable[[int], Plan], rate_eur_per_kw: float, start_kw: int, least_kw: int
) -> list[Plan]:
    """The plans for the whole kW on either side of where one more kW saves just what it costs.

    Cost is convex in the limit, so strides that double find a bracket, and halving closes it.
    """
    plans: dict[bool, Plan] = {}
    too_low, enough = least_kw - 1, None
    limit_kw, stride = start_kw, 1
    while enough is None or enough - too_low > 1:
        plan = under(limit_kw)
        wants_more = plan.limit_value_eur_per_kw > rate_eur_per_kw + 1e-6
        plans[wants_more] = plan
        too_low, enough = (limit_kw, enough) if wants_more else (too_low, limit_kw)
        if enough is None:
            limit_kw += stride
        else:
            limit_kw = max((too_low + enough) // 2, enough - stride)
        stride *= 2
    return list(plans.values())
