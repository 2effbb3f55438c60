"""Cars that are used alike, each group summed into one store with hourly limits."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.forecast import k_means
from firmflex.studies.portfolio.model import HOUR_STEPS, Portfolio
from firmflex.studies.stays import spans


@dataclass(frozen=True, slots=True)
class Cells:
    """One entry for each whole hour of each stay, scaled to the cars that a logged car stands for.

    `least_mwh` and `most_mwh` bound the energy at the end of the hour: what the charger can reach from the
    arrival, and what still lets the car leave full. `brought_mwh` is 0 except in a stay's first hour.
    """

    stay: IntArray
    hour: IntArray
    capacity_mwh: FloatArray
    least_mwh: FloatArray
    most_mwh: FloatArray
    brought_mwh: FloatArray
    charge_mw: float
    discharge_mw: float


@dataclass(frozen=True, slots=True)
class Pool:
    """Sums of `cells` by hour. `flow_mwh` is what arriving cars bring, less what leaving ones take."""

    name: str
    cars: IntArray
    cells: Cells
    charge_mw: FloatArray
    discharge_mw: FloatArray
    capacity_mwh: FloatArray
    least_mwh: FloatArray
    most_mwh: FloatArray
    flow_mwh: FloatArray
    need_mwh: float
    elsewhere_mwh: float


def build_pools(portfolio: Portfolio) -> list[Pool]:
    """The largest pool first. Cars keep their pool on all days, so no energy ever moves between pools."""
    habits = _habits(portfolio)
    centres, _ = k_means(habits, portfolio.pools, np.random.default_rng(portfolio.seed))
    nearest = ((habits[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    groups = sorted((np.flatnonzero(nearest == label) for label in np.unique(nearest)), key=len, reverse=True)
    return [_pool(portfolio, f"pool-{number}", cars) for number, cars in enumerate(groups, 1)]


def _habits(portfolio: Portfolio) -> FloatArray:
    """Each car's share of time plugged in, by hour of weekdays, Saturdays and Sundays, and its energy use."""
    stays, horizon = portfolio.stays, portfolio.horizon
    slot = np.array([24 * max(0, at.weekday() - 4) + at.hour for at in map(horizon.local, horizon.steps)])
    stay, step = spans(stays.first, stays.stop)
    plugged = np.zeros((len(stays.cars), 72))
    np.add.at(plugged, (stays.car[stay], slot[step]), 1)
    steps = np.bincount(slot, minlength=72)
    # Each slot counts by its share of the time, and energy use as much as all slots together.
    plugged *= np.sqrt(steps / steps.sum()) / steps.clip(min=1)
    need_kwh = np.bincount(stays.car, stays.need_kwh, len(stays.cars))
    return np.column_stack([plugged, need_kwh / (need_kwh.max() or 1)])


def _pool(portfolio: Portfolio, name: str, cars: IntArray) -> Pool:
    stays, to_mw, efficiency = portfolio.stays, portfolio.scale / 1000, portfolio.efficiency
    own = np.isin(stays.car, cars)
    first = -(-stays.first[own] // HOUR_STEPS)
    stop = np.maximum(first, stays.stop[own] // HOUR_STEPS)
    charge_mw = portfolio.charger_kw * to_mw
    discharge_mw = charge_mw if portfolio.discharge_kw is None else portfolio.discharge_kw * to_mw
    wanted_mwh = stays.need_kwh[own] * to_mw
    need_mwh = np.minimum(wanted_mwh, efficiency * charge_mw * (stop - first))

    stay, hour = spans(first, stop)
    capacity = stays.capacity_kwh[stays.car[own]][stay] * to_mw
    arrival, past, left = capacity - need_mwh[stay], hour + 1 - first[stay], stop[stay] - hour - 1
    floors = [
        np.minimum(arrival, portfolio.min_soc * capacity),
        arrival - discharge_mw / efficiency * past,
        capacity - efficiency * charge_mw * left,
    ]
    most = np.minimum(capacity, arrival + efficiency * charge_mw * past)
    least = np.minimum(np.max(floors, axis=0), most)
    cells = Cells(stay, hour, capacity, least, most, arrival * (past == 1), charge_mw, discharge_mw)

    def by_hour(values: FloatArray) -> FloatArray:
        return np.bincount(hour, values, portfolio.hour_count).astype(float)

    # A car that must charge to leave full adds no power for discharging, nor a full one for charging.
    room_in = (most - np.where(past == 1, arrival, np.roll(least, 1))) / efficiency
    room_out = (np.where(past == 1, arrival, np.roll(most, 1)) - least) * efficiency
    taken = np.append(0, by_hour(capacity * (left == 0))[:-1])
    return Pool(
        name,
        cars,
        cells,
        by_hour(room_in.clip(0, charge_mw)),
        by_hour(room_out.clip(0, discharge_mw)),
        by_hour(capacity),
        by_hour(least),
        by_hour(most),
        by_hour(cells.brought_mwh) - taken,
        float(need_mwh.sum()),
        float((wanted_mwh - need_mwh).sum()),
    )
