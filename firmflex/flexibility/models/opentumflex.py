"""OpenTUMFlex (Zadé et al. 2020): from each step one offer up and one down, held as long as possible."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from firmflex.flexibility.direction import Direction
from firmflex.flexibility.models import opentumflex_rules as rules
from firmflex.flexibility.models.interface import Model, Native, Scheduled, one_by_one
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.timeline import STEP_HOURS

# The rules compare exactly, so the rounding errors of our own schedules must not reach them.
DECIMALS = 9
# A car's powers and energies are each rounded to three decimals.
ROUNDING_KWH = 1e-3


def plans_from_offers(table: rules.Table) -> Plans:
    """An offer holds its power until its energy is spent, which may be part of the way through a step."""
    count, plans = len(table["Sch_P"]), []
    for direction, side in ((Direction.POS, "Pos"), (Direction.NEG, "Neg")):
        for start in np.flatnonzero(table[f"{side}_P"] * table[f"{side}_E"]).tolist():
            kw, kwh = abs(table[f"{side}_P"][start]), abs(table[f"{side}_E"][start])
            steps = max(math.ceil((kwh - ROUNDING_KWH) / (kw * STEP_HOURS)), 1)
            power_kw = np.minimum(kw, kwh / STEP_HOURS - kw * np.arange(min(steps, count - start)))
            plans.append(Plan(direction, start, power_kw, 1000 * table[f"{side}_Pr"][start]))
    return Plans.of(plans)


def _pv(device: Scheduled) -> rules.Table:
    output_kw = device.schedule_kw.round(DECIMALS)
    return rules.pv_offers(output_kw, output_kw, device.day_ahead_eur_per_mwh / 1000)


def _battery(device: Scheduled) -> rules.Table:
    power_kw = device.schedule_kw.round(DECIMALS)
    battery = rules.Battery(
        max_kw=float(device.setting("power_kw").max()),
        min_kw=0.0,
        capacity_kwh=float(device.setting("capacity_kwh")[0]),
        stored_kwh=device.state_kwh.round(DECIMALS),
        charge_kw=(-power_kw).clip(min=0),
        discharge_kw=power_kw.clip(min=0),
        grid_import_kw=(-power_kw).clip(min=0),
    )
    return rules.battery_offers(battery, device.day_ahead_eur_per_mwh / 1000)


def _ev(device: Scheduled) -> rules.Table:
    charge_kw = (-device.schedule_kw).round(DECIMALS).clip(min=0)
    max_kw = max(float(device.setting("power_kw").max()), float(charge_kw.max()))
    return rules.ev_offers(max_kw, charge_kw, device.stays(), device.day_ahead_eur_per_mwh / 1000)


def _switched(device: Scheduled) -> rules.Table:
    """A unit that modulates counts as on from half power, and flips between its schedule and off or full."""
    store, generates = device.store, device.device.type == "chp"
    running_kw, full_kw = abs(device.schedule_kw).round(DECIMALS), device.setting("power_kw")
    on = (running_kw >= full_kw / 2) & (running_kw > 0)
    flip_kw = np.where(on, running_kw, full_kw - running_kw)
    if generates:
        size_kwh, stored_kwh = device.setting("store_kwh")[0], -device.state_kwh
    else:
        size_kwh = store.high_kwh.max() - store.low_kwh.min()
        stored_kwh = device.state_kwh - store.low_kwh.min()
    unit = rules.Switched(
        generates,
        on,
        device.schedule_kw,
        electric_kw=flip_kw,
        heat_kw=flip_kw * (store.per_kw_fed if generates else store.per_kw_drawn)[0] / STEP_HOURS,
        store_kwh=float(size_kwh),
        store_percent=(100 * stored_kwh / (size_kwh or 1)).round(DECIMALS),
    )
    return rules.switching_offers(unit, device.day_ahead_eur_per_mwh / 1000)


_RULES: dict[str, Callable[[Scheduled], rules.Table]] = {
    "pv": _pv,
    "wind": _pv,
    "battery": _battery,
    "ev": _ev,
    "heat_pump": _switched,
    "chp": _switched,
}


def _plans(device: Scheduled) -> Plans:
    return plans_from_offers(_RULES[device.device.type](device))


def _rows(devices: Sequence[Scheduled]) -> Iterator[tuple[str | int | float, ...]]:
    for device in devices:
        table = _RULES[device.device.type](device)
        for column, row in enumerate(np.array([table[name] for name in rules.COLUMNS]).T.tolist()):
            yield column, device.device.id, *row


OPENTUMFLEX = Model(
    "opentumflex",
    one_by_one(_plans),
    types=tuple(_RULES),
    native=Native("offers", ("time", "device", *rules.COLUMNS), ("time",), _rows),
)
