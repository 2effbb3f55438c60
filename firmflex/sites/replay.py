"""Play powers through a site's physics, and measure what they break."""

import math

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.sites.site import Site, Unit
from firmflex.timeline import STEP_HOURS, STEP_MINUTES

# A unit below this power is off.
OFF_KW = 1e-7


def heat_states_kwh(site: Site, power_kw: FloatArray) -> FloatArray:
    """The heat stored at the end of each step."""
    if site.heat is None:
        return np.zeros(site.step_count)
    states, state = (site.heat_kw(power_kw) - site.heat.demand_kw) * STEP_HOURS, site.heat.initial_kwh
    for step, gain in enumerate(states.tolist()):
        state = states[step] = site.heat.keep * state + gain
    return states


def excess(site: Site, power_kw: FloatArray) -> dict[str, FloatArray]:
    """For each limit of a site, by how much each step breaks it, in kW or kWh. Zero where it holds."""
    meter_kw = site.metered @ power_kw
    found = {"import": -meter_kw - site.limits.import_kw, "export": meter_kw - site.limits.export_kw}
    if heat := site.heat:
        states = heat_states_kwh(site, power_kw)
        found["heat store"] = np.maximum(heat.low_kwh - states, states - heat.high_kwh)
        found["heat store power"] = np.abs(site.heat_kw(power_kw) - heat.demand_kw) - heat.most_kw
    for unit, power in zip(site.units, power_kw, strict=True):
        found |= {f"{unit.id}: {limit}": amount for limit, amount in unit_excess(unit, power).items()}
    return {limit: amount.clip(min=0) for limit, amount in found.items()}


def ramp_allowed_kw(unit: Unit, power_kw: FloatArray) -> FloatArray:
    """The greatest change from each step to the next. Switching may leap to or from the least power."""
    ramp_kw = unit.ramp_kw_per_minute * STEP_MINUTES
    leap_kw = ramp_kw if unit.least_kw is None else max(ramp_kw, float(unit.least_kw.max()))
    return np.where(np.diff(np.sign(power_kw) * (np.abs(power_kw) > OFF_KW)), leap_kw, ramp_kw)


def unit_excess(unit: Unit, power_kw: FloatArray) -> dict[str, FloatArray]:
    found, on = {"store": unit.store.excess(power_kw[None])[0]}, np.abs(power_kw) > OFF_KW
    if unit.least_kw is not None:
        found["least power"] = on * (unit.least_kw - np.abs(power_kw))
        found["run and rest time"] = np.zeros(len(on))
        switched = np.flatnonzero(np.diff(on, prepend=False))
        needed = np.where(on[switched[:-1]], unit.run_steps, unit.rest_steps)
        found["run and rest time"][switched[1:]] = needed - np.diff(switched)
    if math.isfinite(unit.ramp_kw_per_minute):
        found["ramp"] = np.append(0.0, np.abs(np.diff(power_kw)) - ramp_allowed_kw(unit, power_kw))
    if unit.taper:
        states = unit.store.states_kwh(power_kw[None])[0]
        found["taper"] = (-power_kw).clip(0) + unit.taper.kw_per_kwh * states - unit.taper.most_kw
    if unit.runs:
        apart = np.abs(unit.runs.power_kw - power_kw)
        found["run"] = apart[apart.max(axis=1).argmin()]
    return found
