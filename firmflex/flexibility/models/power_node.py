"""Power nodes (Ulbig and Andersson 2012): ramp rate, power and energy, each safe for one step only.

The model sees the charge band of a battery or car, but no target, plug-in time or heat store.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.models.interface import Model, Native, Scheduled, one_by_one
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.timeline import STEP_HOURS, STEP_MINUTES


def flexible_kw(device: Scheduled) -> dict[Direction, FloatArray]:
    """How far each step's power can move while the rest of the schedule stays as it is."""
    least_kw, most_kw = device.store.min_kw[0], device.store.max_kw[0]
    if device.device.type == "ev":
        least_kw, most_kw = -device.setting("power_kw"), device.setting("discharge_kw")
    if device.device.type in ("battery", "ev"):
        capacity_kwh, store = device.setting("capacity_kwh"), device.store
        spare_kwh = _least_from_here(device.state_kwh - capacity_kwh * device.setting("min_soc"))
        room_kwh = _least_from_here(capacity_kwh * device.setting("max_soc") - device.state_kwh)
        gain_kwh = store.gain_kwh(device.schedule_kw[None])
        most_kw = np.minimum(most_kw, _power_kw(device, gain_kwh[0] - spare_kwh))
        least_kw = np.maximum(least_kw, _power_kw(device, gain_kwh[0] + room_kwh))
    return {
        Direction.POS: (most_kw - device.schedule_kw).clip(min=0),
        Direction.NEG: (device.schedule_kw - least_kw).clip(min=0),
    }


def _power_kw(device: Scheduled, gain_kwh: FloatArray) -> FloatArray:
    per_kw: FloatArray = np.where(gain_kwh > 0, device.store.per_kw_drawn[0], device.store.per_kw_fed[0])
    return -gain_kwh / per_kw


def _least_from_here(values: FloatArray) -> FloatArray:
    return np.minimum.accumulate(values[::-1])[::-1].clip(min=0)


def _plans(device: Scheduled) -> Plans:
    prices = device.day_ahead_eur_per_mwh.tolist()
    plans = (
        Plan(direction, column, power_kw[column : column + 1], direction.sign * prices[column])
        for direction, power_kw in flexible_kw(device).items()
        for column in np.flatnonzero(power_kw).tolist()
    )
    return Plans.of(plans, two_sided=True)


def _rows(devices: Sequence[Scheduled]) -> Iterator[tuple[str | int | float, ...]]:
    for device in devices:
        for direction, power_kw in flexible_kw(device).items():
            for column, kw in enumerate(power_kw.tolist()):
                yield column, device.device.id, direction.value, kw / STEP_MINUTES, kw, kw * STEP_HOURS


POWER_NODE = Model(
    "power-node",
    one_by_one(_plans),
    native=Native(
        "power_nodes",
        ("time", "device", "direction", "ramp_kw_per_min", "power_kw", "energy_kwh"),
        ("time",),
        _rows,
    ),
)
