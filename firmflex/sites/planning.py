"""The cheapest schedules of sites, or the reason why there are none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.stores import Stores
from firmflex.errors import InputError, Problem, refuse
from firmflex.sites.model import SiteModel, UnitColumns
from firmflex.sites.replay import heat_states_kwh
from firmflex.sites.site import Feeder, Limits, Site, SitePlan, Unit
from firmflex.sites.solve import NOTICEABLE, Effort, Solution, solve
from firmflex.timeline import MWH_PER_KW_STEP

When = Callable[[int], str]
"""A column of the horizon, in the words of a message."""
_ROUNDING_KW = 1e-9


def plan_sites(
    sites: Sequence[Site], when: When, feeder: Feeder | None = None, effort: Effort | None = None
) -> list[SitePlan]:
    """Plan one site, or all those of a feeder together. An impossible site raises an `InputError`."""
    place, effort = (feeder or sites[0]).place, effort or Effort()
    solution = _solved(model := SiteModel(sites, feeder), effort, place)
    if _runs_both_ways(model, sites, solution.values):
        solution = _solved(model := SiteModel(sites, feeder, one_way=True), effort, place)
    refuse(_breaches(model, solution, when))
    plans = [_plan(site, own, solution.values, when) for site, own in zip(sites, model.units, strict=True)]
    if solution.timed_out:
        plans[0].warnings.append(
            f"{place}: planning stopped at its limit of {effort.time_limit_s:g} s. "
            "The schedule is feasible, but a cheaper one may exist"
        )
    return _share_feeder(plans, feeder.limits) if feeder else plans


def _solved(model: SiteModel, effort: Effort, place: str) -> Solution:
    if (solution := solve(model.programme, effort)) is None:
        cause = "no schedule was found that keeps the units' ramps, run times and order"
        raise InputError(Problem(place, cause, "Relax one of them, or raise time_limit_s"))
    return solution


def _runs_both_ways(model: SiteModel, sites: Sequence[Site], values: FloatArray) -> bool:
    """Whether a store burns energy by charging and discharging at once, which no device can."""
    padded = np.append(values, 0.0)
    return any(
        unit.has_state and np.minimum(padded[own.drawn], padded[own.fed]).max() > _ROUNDING_KW
        for site, columns in zip(sites, model.units, strict=True)
        for unit, own in zip(site.units, columns, strict=True)
    )


def _breaches(model: SiteModel, solution: Solution, when: When) -> Iterator[Problem]:
    for breach in model.breaches:
        amounts = solution.values[breach.columns]
        if len(steps := np.flatnonzero(amounts > NOTICEABLE)):
            cause = f"{breach.what} at {when(int(steps[0]))}, by {amounts[steps[0]]:.3g} {breach.unit}"
            if len(steps) > 1:
                cause += f", and in {len(steps) - 1} more steps up to {when(int(steps[-1]))}"
            remedy = breach.remedy
            if not solution.proven:
                remedy += ". The search was cut short, so a higher time_limit_s may also help"
            yield Problem(breach.place, cause, remedy)


def _plan(site: Site, columns: list[UnitColumns], values: FloatArray, when: When) -> SitePlan:
    power_kw = np.array([_power_kw(unit, own, values) for unit, own in zip(site.units, columns, strict=True)])
    stores, meter_kw = site.stores(), site.metered @ power_kw
    price = np.where(meter_kw < 0, site.import_eur_per_mwh, site.export_eur_per_mwh)
    cost = (stores.feed_cost_eur_per_mwh * power_kw.clip(0)).sum() - price @ meter_kw
    site, warnings = _within_reach(site, stores, power_kw, when)
    return SitePlan(site, power_kw, float(cost) * MWH_PER_KW_STEP, warnings)


def _power_kw(unit: Unit, own: UnitColumns, values: FloatArray) -> FloatArray:
    """The solver's power, cleared of its rounding errors."""
    if unit.runs and own.chosen is not None:
        return np.array(unit.runs.power_kw[values[own.chosen].argmax()])
    if unit.own_plan_kw is not None:
        return unit.own_plan_kw
    power_kw = own.power_kw(values)
    if own.on and unit.least_kw is not None:
        on = np.sum([values[switches] for switches in own.on], axis=0) > 0.5
        power_kw = on * np.sign(power_kw) * np.maximum(np.abs(power_kw), unit.least_kw)
    for edge_kw in (0.0, unit.store.min_kw[0], unit.store.max_kw[0]):
        power_kw = np.where(np.abs(power_kw - edge_kw) < _ROUNDING_KW, edge_kw, power_kw)
    return np.asarray(power_kw.clip(unit.store.min_kw[0], unit.store.max_kw[0]) + 0.0)


def _within_reach(site: Site, stores: Stores, power_kw: FloatArray, when: When) -> tuple[Site, list[str]]:
    """Move each state limit that the best plan misses to where that plan leads."""
    states = stores.states_kwh(power_kw)
    missed = {
        unit.id: np.maximum(stores.low_kwh[row] - states[row], states[row] - stores.high_kwh[row])
        for row, unit in enumerate(site.units)
    }
    np.minimum(stores.low_kwh, states, out=stores.low_kwh)
    np.maximum(stores.high_kwh, states, out=stores.high_kwh)
    units = [replace(unit, store=stores.rows(slice(row, row + 1))) for row, unit in enumerate(site.units)]
    if heat := site.heat:
        stored = heat_states_kwh(site, power_kw)
        missed[f"the heat store of {site.id}"] = heat.low_kwh - stored
        heat = replace(heat, low_kwh=np.minimum(heat.low_kwh, stored))
    warnings = [
        f"{name}: a limit or target is out of reach from {when(int((by > NOTICEABLE).argmax()))}; "
        f"it moves to the nearest state in reach, by up to {by.max():.3g} kWh"
        for name, by in missed.items()
        if by.max() > NOTICEABLE
    ]
    return replace(site, units=units, heat=heat), warnings


def shares_of(room: FloatArray, wishes: FloatArray) -> FloatArray:
    """Wishes, claimants by steps, each cut by the same factor where together they exceed the room."""
    total = wishes.sum(axis=0)
    room = room.clip(0)
    return np.asarray(wishes * np.divide(room, total, out=np.ones_like(total), where=total > room))


def _share_feeder(plans: list[SitePlan], feeder: Limits) -> list[SitePlan]:
    """Give each site a part of what the schedules leave of the feeder, to use without asking the others."""
    meters = np.array([plan.meter_kw for plan in plans])
    least = [np.maximum(p.site.metered @ p.site.stores().min_kw, -p.site.limits.import_kw) for p in plans]
    most = [np.minimum(p.site.metered @ p.site.stores().max_kw, p.site.limits.export_kw) for p in plans]
    down = shares_of(feeder.import_kw + meters.sum(axis=0), (meters - np.array(least)).clip(0))
    up = shares_of(feeder.export_kw - meters.sum(axis=0), (np.array(most) - meters).clip(0))
    return [
        replace(plan, site=replace(plan.site, limits=Limits(down[row] - meters[row], up[row] + meters[row])))
        for row, plan in enumerate(plans)
    ]
