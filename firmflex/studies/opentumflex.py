"""From an OpenTUMFlex household to its offer tables."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.files.opentumflex_input import read_household
from firmflex.files.opentumflex_offers import offer_files, read_schedule
from firmflex.flexibility.models import opentumflex_rules as rules
from firmflex.flexibility.models.choice import Choice
from firmflex.flexibility.models.opentumflex import DECIMALS, plans_from_offers
from firmflex.flexibility.models.replay import breaks_a_limit
from firmflex.sites.household import HIGH_SHARE, LOW_SHARE, Household, household_site, schedule_household
from firmflex.studies.output import Headline, local_times
from firmflex.studies.plan_tables import (
    ModelResults,
    metrics_table,
    plan_headlines,
    plan_sections,
    plans_table,
)
from firmflex.timeline import Horizon

# An input file has no dates. This is the day that OpenTUMFlex assumes.
USUAL_DAY = date(2019, 12, 18)
INPUT_SUFFIXES = (".csv", ".xlsx", ".xlsm", ".xls", ".ods")
Schedule = Mapping[str, FloatArray]


@dataclass(frozen=True, eq=False, repr=False)
class HouseholdResults(ModelResults):
    offers: Mapping[str, list[str]] = field(default_factory=dict)

    def files(self) -> dict[str, list[str]]:
        return {**self.offers, **super().files()}


def is_household(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in INPUT_SUFFIXES or Path(path, "devices.json").exists()


def household_offers(household: Household, schedule: Schedule) -> dict[str, rules.Table]:
    """The offers of all five kinds of device. One that the household lacks offers nothing."""
    price, battery, car = household.import_eur_per_kwh, household.battery, household.car
    cells = rules.Battery(
        max_kw=battery.power_kw,
        min_kw=battery.min_power_kw,
        capacity_kwh=battery.capacity_kwh,
        stored_kwh=schedule["bat_SOC"] * battery.capacity_kwh / 100,
        charge_kw=schedule["bat_input_power"],
        discharge_kw=schedule["bat_output_power"],
        grid_import_kw=schedule["grid_import"],
    )
    stays = [slice(stay.steps.start, stay.steps.stop) for stay in car.stays]
    return {
        "pv": rules.pv_offers(schedule["PV_power"], schedule["pv_pv2grid"], household.export_eur_per_kwh),
        "bat": rules.battery_offers(cells, price),
        "ev": rules.ev_offers(car.power_kw, schedule["EV_power"], stays, price),
        "hp": rules.switching_offers(_heat_pump(household, schedule), price),
        "chp": rules.switching_offers(_chp(household, schedule), price),
    }


def _heat_pump(household: Household, schedule: Schedule) -> rules.Switched:
    on, percent, heat_kw = schedule["HP_operation"] > 0.5, schedule["SOC_heat"], schedule["HP_heat_run"]
    if pump := household.heat_pump:
        maps = (pump.power_kw, pump.cop)
        heat_kw = heat_kw * rules.store_correction(pump.supply_k, maps, pump.nominal_supply_k, on, percent)
    power_kw, size_kwh = schedule["HP_ele_run"], household.heat_store.capacity_kwh if pump else 0.0
    floor_percent = rules.HEAT_PUMP_FLOOR_PERCENT
    return rules.Switched(False, on, -power_kw * on, power_kw, heat_kw, size_kwh, percent, floor_percent)


def _chp(household: Household, schedule: Schedule) -> rules.Switched:
    on, power_kw = schedule["CHP_operation"] > 0.5, schedule["CHP_elec_run"]
    size_kwh, heat_kw = household.heat_store.capacity_kwh, schedule["CHP_heat_run"]
    return rules.Switched(True, on, power_kw * on, power_kw, heat_kw, size_kwh, schedule["SOC_heat"])


def battery_offers_outside(
    household: Household, offers: rules.Table, low_share: float = LOW_SHARE, high_share: float = HIGH_SHARE
) -> tuple[int, int]:
    """How many of the battery's offers take it out of a band while they last, and how many it has."""
    site, size_kwh, plans = (
        household_site(household),
        household.battery.capacity_kwh,
        plans_from_offers(offers),
    )
    if not len(plans):
        return 0, 0
    store = next(unit.store for unit in site.units if unit.id == "bat")
    store.min_kw[:], store.max_kw[:] = -np.inf, np.inf
    store.low_kwh[:], store.high_kwh[:] = low_share * size_kwh, high_share * size_kwh
    return int(breaks_a_limit(store, offers["Sch_P"], plans).sum()), len(plans)


def scheduled_household(path: Path) -> tuple[Household, Schedule, dict[str, float | str], list[str]]:
    """A household with its saved schedule, or else a new one; what a summary says of that; and warnings."""
    household = read_household(path)
    if (saved := path / "schedule.csv").exists():
        return household, read_schedule(saved, household.step_count), {"schedule": "saved"}, []
    planned = schedule_household(household)
    series = {name: values.round(DECIMALS) for name, values in planned.series.items()}
    return household, series, {"schedule": "planned", "cost_eur": planned.cost_eur}, planned.warnings


def household_flex(path: Path, day: date = USUAL_DAY) -> HouseholdResults:
    household, schedule, origin, warnings = scheduled_household(path)
    offers, count = household_offers(household, schedule), household.step_count
    horizon = _horizon(day, count)
    ids, plans = list(offers), [plans_from_offers(table) for table in offers.values()]
    schedule_kw = np.zeros((len(ids), len(horizon.steps)))
    schedule_kw[:, :count] = [table["Sch_P"] for table in offers.values()]
    metrics, (outside, made) = metrics_table(ids, plans), battery_offers_outside(household, offers["bat"])
    times, choice = local_times(horizon.steps[:count], horizon.timezone), Choice("opentumflex")
    leaving = Headline("Battery offers that leave its band", 100 * outside / (made or 1), "%", 1)
    return HouseholdResults(
        study="flex",
        title=f"{path.resolve().name}: offers by OpenTUMFlex's rules",
        tables={
            "metrics": metrics,
            "plans": plans_table(ids, plans, horizon),
            "household_schedule": pd.DataFrame({"time": times, **schedule}),
        },
        figures={
            **choice.figures(["battery"]),
            **origin,
            "plans": sum(map(len, plans)),
            "battery_offers": made,
            "battery_offers_outside_band": outside,
        },
        headlines=[*plan_headlines(plans)[1:], *[leaving] * bool(made)],
        sections=plan_sections(ids, ids, plans, schedule_kw, metrics, horizon),
        warnings=[*choice.warnings(["battery"]), *warnings],
        offers=offer_files(offers, horizon),
    )


def _horizon(day: date, step_count: int) -> Horizon:
    """The fewest whole days that hold these steps."""
    days = 1
    while len(Horizon(day, days).steps) < step_count:
        days += 1
    return Horizon(day, days)
