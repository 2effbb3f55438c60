"""How far each unit of a site may leave its schedule, whatever the others do.

Each unit gets one store, its lane. What units share, the heat store, the boiler and the connection, is split
between the lanes beforehand. So limits kept in every lane are kept at the site.
"""

import math
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.sites.planning import shares_of
from firmflex.sites.replay import OFF_KW, heat_states_kwh, ramp_allowed_kw
from firmflex.sites.site import Heat, SitePlan, Unit
from firmflex.timeline import STEP_HOURS

UP, DOWN = 0, 1


@dataclass(frozen=True, slots=True)
class Leeway:
    """Arrays are units by steps, or both ways (`UP`, `DOWN`) by units by steps.

    `free` are the lanes while the site recovers, and `frozen` while it delivers. A unit's power is its lane's
    plus `offset_kw`. `smooth_kw` is how far it can move without switching on or off, and `headroom_kw` how
    far the meter may. `heat_per_kw` is the heat gained for each kW up, of which the boilers make up for the
    share `relief` in frozen steps. `heat_share` is each lane's part of the heat store's room.
    """

    free: Stores
    frozen: Stores
    offset_kw: FloatArray
    smooth_kw: FloatArray
    headroom_kw: FloatArray
    heat_per_kw: FloatArray
    relief: FloatArray
    boiler_kw: FloatArray
    heat_share: FloatArray

    @property
    def heaters(self) -> BoolArray:
        return np.asarray(self.heat_per_kw.any(axis=1))


def leeway(plan: SitePlan) -> Leeway:
    site, schedule_kw, lanes = plan.site, plan.power_kw, plan.site.stores()
    ranges = [_own_range(unit, schedule_kw[row], lanes, row) for row, unit in enumerate(site.units)]
    smooth_kw, whole_kw = np.array(ranges).transpose(1, 2, 0, 3)
    boiler_kw = smooth_kw * (1 - site.metered)[:, None]
    smooth_kw, whole_kw = smooth_kw * site.metered[:, None], whole_kw * site.metered[:, None]
    heat_per_kw = np.array([_heat_per_kw_up(unit) for unit in site.units])
    heaters, relief, share = (
        np.asarray(heat_per_kw.any(axis=1)),
        np.zeros_like(whole_kw),
        np.zeros(len(lanes)),
    )
    if site.heat and heaters.any():
        made_kw = site.heat_kw(schedule_kw) - site.heat.demand_kw
        whole_kw = whole_kw * _granted(
            site.heat.most_kw + np.array([-made_kw, made_kw]), whole_kw, heat_per_kw
        )
        smooth_kw = np.minimum(smooth_kw, whole_kw)
        relief = _granted(boiler_kw.sum(axis=1)[::-1], whole_kw, heat_per_kw) * heaters[:, None]
        wanted = (whole_kw * np.abs(heat_per_kw)).sum(axis=(0, 2))
        share = wanted / (wanted.sum() or 1)
        _heat_lanes(lanes, site.heat, heat_states_kwh(site, schedule_kw), heat_per_kw, share)
    headroom_kw = np.array(
        [site.limits.export_kw - plan.meter_kw, site.limits.import_kw + plan.meter_kw]
    ).clip(0)
    # Only a store has anything to recover.
    recovery_kw = smooth_kw * (lanes.per_kw_drawn + lanes.per_kw_fed > 0)
    recovery_kw = np.array([shares_of(headroom_kw[way], recovery_kw[way]) for way in (UP, DOWN)])
    offset_kw = schedule_kw * heaters[:, None]
    free, frozen = (_ranged(lanes, schedule_kw - offset_kw, range_kw) for range_kw in (recovery_kw, whole_kw))
    frozen.per_kw_fed[:] *= 1 - relief[UP]
    frozen.per_kw_drawn[:] *= 1 - relief[DOWN]
    return Leeway(free, frozen, offset_kw, smooth_kw, headroom_kw, heat_per_kw, relief, boiler_kw, share)


def _ranged(lanes: Stores, schedule_kw: FloatArray, range_kw: FloatArray) -> Stores:
    stores = Stores(lanes.table.copy(), lanes.initial_kwh)
    stores.min_kw[:], stores.max_kw[:] = schedule_kw - range_kw[DOWN], schedule_kw + range_kw[UP]
    return stores


def _heat_per_kw_up(unit: Unit) -> FloatArray:
    if unit.heat_per_kw is None or not unit.metered:
        return np.zeros(unit.store.step_count)
    return unit.heat_per_kw if unit.store.max_kw.any() else -unit.heat_per_kw


def _own_range(unit: Unit, schedule_kw: FloatArray, lanes: Stores, row: int) -> tuple[FloatArray, FloatArray]:
    """How far a unit can move each way: without switching, and at all. A taper also lowers its lane's top."""
    least_kw, most_kw = unit.store.min_kw[0], unit.store.max_kw[0]
    whole_kw = np.array([most_kw - schedule_kw, schedule_kw - least_kw]).clip(0) * (unit.runs is None)
    if taper := unit.taper:
        # What the schedule leaves below the charging curve goes half to power, the rest to charge.
        states, drawn_kw = unit.store.states_kwh(schedule_kw[None])[0], (-schedule_kw).clip(0)
        spare_kw = (taper.most_kw - taper.kw_per_kwh * states - drawn_kw).clip(0)
        slows = (least_kw < 0) & (taper.kw_per_kwh > 0)
        extra_kw = np.minimum(-least_kw - drawn_kw, np.where(slows, spare_kw / 2, np.inf)).clip(0)
        whole_kw[DOWN] = schedule_kw.clip(0) + extra_kw
        top_kwh = states[slows] + (spare_kw - extra_kw)[slows] / taper.kw_per_kwh[slows]
        lanes.high_kwh[row, slows] = np.minimum(lanes.high_kwh[row, slows], top_kwh)
    if ramps := math.isfinite(unit.ramp_kw_per_minute):
        # Neighbouring steps may move opposite ways, so each gets half of what the schedule leaves of a ramp.
        allowed_kw, change_kw = ramp_allowed_kw(unit, schedule_kw), np.diff(schedule_kw)
        rise_kw, fall_kw = ((allowed_kw - sign * change_kw).clip(0) / 2 for sign in (1, -1))
        whole_kw[:, 1:] = np.minimum(whole_kw[:, 1:], [rise_kw, fall_kw])
        whole_kw[:, :-1] = np.minimum(whole_kw[:, :-1], [fall_kw, rise_kw])
    if unit.least_kw is None:
        return whole_kw, whole_kw
    toward_off = np.array([schedule_kw < -OFF_KW, schedule_kw > OFF_KW])
    whole_kw = np.where(toward_off, np.minimum(whole_kw, np.abs(schedule_kw)), whole_kw)
    smooth_kw = np.where(toward_off, np.minimum(whole_kw, np.abs(schedule_kw) - unit.least_kw), whole_kw)
    smooth_kw = smooth_kw.clip(0) * toward_off.any(axis=0)
    return smooth_kw, smooth_kw if ramps or max(unit.run_steps, unit.rest_steps) > 1 else whole_kw


def _granted(room_kw: FloatArray, range_kw: FloatArray, heat_per_kw: FloatArray) -> FloatArray:
    """The share of each heater's range that fits into the room for more heat and for less. 1 for others."""
    more_kw = np.array([range_kw[UP] * heat_per_kw, -range_kw[DOWN] * heat_per_kw])
    granted = np.ones_like(more_kw)
    for room, asked in zip(room_kw, (more_kw.clip(0), (-more_kw).clip(0)), strict=True):
        given = shares_of(room, asked.reshape(-1, len(room))).reshape(asked.shape)
        np.divide(given, asked, out=granted, where=asked > 0)
    return granted


def _heat_lanes(
    lanes: Stores, heat: Heat, stored_kwh: FloatArray, heat_per_kw: FloatArray, share: FloatArray
) -> None:
    """A heater's lane counts the heat that it adds beyond its schedule, downward for one that feeds in."""
    above, below = (heat.high_kwh - stored_kwh).clip(0), (stored_kwh - heat.low_kwh).clip(0)
    for row in np.flatnonzero(heat_per_kw.any(axis=1)):
        low, high = (above, below) if heat_per_kw[row, 0] > 0 else (below, above)
        lanes.low_kwh[row], lanes.high_kwh[row] = -share[row] * low, share[row] * high
        lanes.per_kw_drawn[row] = lanes.per_kw_fed[row] = STEP_HOURS * np.abs(heat_per_kw[row])
        lanes.keep[row], lanes.feed_cost_eur_per_mwh[row] = heat.keep, 0
