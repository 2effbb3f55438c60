"""Turn a scenario's description of one site into arrays, checking it on the way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.fittings import keep_per_step
from firmflex.devices.fleet import OWN_PLAN_TOLERANCE, build_fleet
from firmflex.devices.kinds import Device, Settings
from firmflex.devices.registry import device_types
from firmflex.devices.rules import RunningRules
from firmflex.devices.stores import Stores
from firmflex.devices.whole_runs import BLACK_BOX, JOB
from firmflex.errors import InputError, Problem, refuse
from firmflex.sites.black_box import black_box_runs
from firmflex.sites.description import (
    LIMIT_KEYS,
    RULE_KEYS,
    SITE_KEYS,
    SiteTerms,
    out_of_range,
    over_steps,
    place_of,
)
from firmflex.sites.jobs import job_runs
from firmflex.sites.replay import unit_excess
from firmflex.sites.site import Feeder, Heat, Limits, Runs, Site, Taper, Unit
from firmflex.timeline import STEP_MINUTES, Horizon

_PLAIN = RunningRules()


@dataclass(frozen=True, slots=True)
class SiteBuilder:
    series: Mapping[str, FloatArray]
    horizon: Horizon
    day_ahead_eur_per_mwh: FloatArray

    def when(self, column: int) -> str:
        return self.horizon.local(self.horizon.steps[column]).isoformat(timespec="minutes")

    def feeder(self, terms: SiteTerms) -> Feeder:
        refuse(out_of_range(LIMIT_KEYS, terms.values, self.series, place := place_of("feeder", terms)))
        limits = over_steps(LIMIT_KEYS, terms.values, self.series, len(self.horizon.steps))
        return Feeder(terms.id, Limits(*limits.values()), place)

    def site(self, terms: SiteTerms, devices: Sequence[Device]) -> tuple[Site, list[str]]:
        """The site, and the warnings about its devices."""
        place = place_of("site" if devices[0].site else "device", terms)
        problems = list(out_of_range(SITE_KEYS, terms.values, self.series, place))
        refuse(problems + [problem for device in devices for problem in _bad_rules(device)])
        given = over_steps(SITE_KEYS, terms.values, self.series, len(self.horizon.steps))
        bought, sold = (
            np.where(np.isnan(given[key]), self.day_ahead_eur_per_mwh, given[key])
            for key in ("retail_eur_per_mwh", "feed_in_eur_per_mwh")
        )
        bought = bought + given["levy_eur_per_mwh"]
        fleet = build_fleet(devices, self.series, self.horizon, at_site=True)
        runs = job_runs([device for device in devices if device.type == JOB.name], self.horizon)
        runs |= {box.id: black_box_runs(box, bought) for box in devices if box.type == BLACK_BOX.name}
        units = [
            self._unit(device, fleet.stores.rows(slice(row, row + 1)), runs.get(device.id))
            for row, device in enumerate(devices)
        ]
        for row, plan_kw in fleet.own_plan_kw.items():
            refuse(self._broken_rules(devices[row], units[row], plan_kw))
            units[row] = replace(units[row], own_plan_kw=plan_kw)
        limits, heat = Limits(given["import_limit_kw"], given["export_limit_kw"]), _heat(given, units, place)
        return Site(terms.id, units, limits, bought, sold, heat, place), fleet.warnings

    def _unit(self, device: Device, store: Stores, runs: Runs | None) -> Unit:
        kind, rules, steps = device_types()[device.type], device.running or _PLAIN, self.horizon.steps
        given = over_steps(kind.keys, device.values, self.series, len(steps))
        if runs:
            store.min_kw[:], store.max_kw[:] = runs.power_kw.min(axis=0), runs.power_kw.max(axis=0)
        settings = Settings({key: values[None] for key, values in given.items()}, [device.sessions], steps)
        return Unit(
            id=device.id,
            store=store,
            least_kw=_least_kw(device, rules, store),
            run_steps=max(math.ceil(rules.min_run_minutes / STEP_MINUTES), 1),
            rest_steps=max(math.ceil(rules.min_rest_minutes / STEP_MINUTES), 1),
            ramp_kw_per_minute=rules.ramp_kw_per_minute,
            taper=_taper(rules, given) if rules.taper_soc < 1 else None,
            heat_per_kw=kind.heat_per_kw(settings)[0] if kind.heat_per_kw else None,
            metered=kind.metered,
            serves_demand=bool(kind.unmet_demand),
            runs=runs,
        )

    def _broken_rules(self, device: Device, unit: Unit, plan_kw: FloatArray) -> Iterator[Problem]:
        place, remedy = place_of("device", device), "Correct the plan, or leave it out to let the site plan"
        if unit.runs:
            yield Problem(place, f"a {device.type} cannot bring schedule_kw", "Leave it out, or use a load")
            return
        for rule, amounts in unit_excess(unit, plan_kw).items():
            if (broken := amounts > OWN_PLAN_TOLERANCE).any():
                yield Problem(
                    place, f"schedule_kw breaks its {rule} at {self.when(int(broken.argmax()))}", remedy
                )


def _bad_rules(device: Device) -> Iterator[Problem]:
    kind, rules, place = device_types()[device.type], device.running or _PLAIN, place_of("device", device)
    for name in (field.name for field in fields(rules)):
        if name not in kind.running_rules and getattr(rules, name) != getattr(_PLAIN, name):
            yield Problem(place, f"type {kind.name} has no key {name}", "Leave it out")
    yield from out_of_range(RULE_KEYS, {key.name: getattr(rules, key.name) for key in RULE_KEYS}, {}, place)
    if max(rules.min_run_minutes, rules.min_rest_minutes) > 0 and not (rules.on_off or rules.min_power_kw):
        cause = "a run or rest time means nothing for a unit that can run at any power"
        yield Problem(place, cause, "Add on_off or min_power_kw")
    if kind.heat_per_kw and not device.site:
        cause = f"a {kind.name} heats the store of a site, but site is missing"
        yield Problem(place, cause, "Name a site that has heat_demand_kw")


def _least_kw(device: Device, rules: RunningRules, store: Stores) -> FloatArray | None:

    drawn_kw, fed_kw = -store.min_kw[0], store.max_kw[0]
    rated_kw = np.maximum(drawn_kw, fed_kw)
    if 0 < rated_kw.max() < rules.min_power_kw:
        cause = f"min_power_kw is {rules.min_power_kw:g}, above its most power of {rated_kw.max():g} kW"
        raise InputError(Problem(place_of("device", device), cause, "Lower it"))
    if not rules.on_off:
        return np.full(store.step_count, rules.min_power_kw) if rules.min_power_kw else None
    if (drawn_kw * fed_kw * (drawn_kw - fed_kw)).any():
        cause = "on_off needs one power, but it charges and discharges at different ones"
        raise InputError(Problem(place_of("device", device), cause, "Use min_power_kw instead"))
    return np.asarray(rated_kw)


def _taper(rules: RunningRules, given: Mapping[str, FloatArray]) -> Taper:
    """Charging power falls on a straight line from `taper_soc` to the full store."""
    power_kw, size_kwh = given["power_kw"], given["capacity_kwh"]
    kw_per_kwh = power_kw * (1 - rules.taper_share) / (size_kwh * (1 - rules.taper_soc))
    return Taper(kw_per_kwh, power_kw + kw_per_kwh * size_kwh * rules.taper_soc)


def _heat(given: Mapping[str, FloatArray], units: Sequence[Unit], place: str) -> Heat | None:
    demand_kw, size_kwh = given["heat_demand_kw"], given["heat_store_kwh"]
    heaters = [unit.id for unit in units if unit.heat_per_kw is not None]
    if not (demand_kw.any() or size_kwh.any()):
        if heaters:
            cause = f"{heaters[0]!r} makes heat, but the site has no use for it"
            raise InputError(Problem(place, cause, "Give the site heat_demand_kw under sites"))
        return None
    if given["min_heat_soc"][0] > given["max_heat_soc"][0]:
        raise InputError(Problem(place, "min_heat_soc is above max_heat_soc", "Swap or correct them"))
    low_kwh, high_kwh = size_kwh * given["min_heat_soc"], size_kwh * given["max_heat_soc"]
    initial_kwh = float(size_kwh[0] * given["heat_soc"][0])
    target_kwh = np.clip(size_kwh[0] * given["final_heat_soc"][0], low_kwh[0], high_kwh[0])
    # The band stretches to include the heat at the start, as a car's does.
    low_kwh, high_kwh = low_kwh.clip(max=initial_kwh), high_kwh.clip(min=initial_kwh)
    low_kwh[-1] = target_kwh
    keep = float(keep_per_step(given["heat_loss_per_day"][0]))
    return Heat(demand_kw, initial_kwh, low_kwh, high_kwh, keep, float(given["heat_store_kw"][0]))
