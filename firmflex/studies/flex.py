"""Each device's plans under a flexibility model, and the figures that describe them."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError, Problem
from firmflex.files.scenario import load_scenario
from firmflex.flexibility.models.choice import Choice, members
from firmflex.flexibility.models.group import ModelGroup
from firmflex.flexibility.models.interface import Native, Scheduled
from firmflex.pooling import model_group, site_groups, spot_outlook
from firmflex.scenario import Scenario
from firmflex.studies.opentumflex import USUAL_DAY, household_flex, is_household
from firmflex.studies.output import local_times
from firmflex.studies.plan_tables import (
    ModelResults,
    metrics_table,
    plan_headlines,
    plan_sections,
    plans_table,
    product_windows,
)
from firmflex.studies.site_offers import site_plans
from firmflex.timeline import Horizon


def flex(
    scenario: Scenario | str | os.PathLike[str], model: str | None = None, *, day: date | None = None
) -> ModelResults:
    """Describe each device's flexibility around its spot-optimal schedule.

    `model` is a name, by default `firm`, or a mix by device type such as `heat_pump=dfo,ev=dfo,opentumflex`.
    The tables are `metrics`, `plans` and `schedules`, and each published model's own form of its offers.

    An input file of OpenTUMFlex, or a folder that it saved, gives its offer tables, dated `day`.
    """
    if not isinstance(scenario, Scenario) and is_household(scenario):
        if model not in (None, "opentumflex"):
            cause = (
                f"{model} needs a scenario, and {Path(scenario).name} is taken for an OpenTUMFlex household"
            )
            raise InputError(Problem("model", cause, "Choose opentumflex, or give a scenario's YAML file"))
        return household_flex(Path(scenario), day or USUAL_DAY)
    if day is not None:
        raise InputError(
            Problem("day", "only an OpenTUMFlex household takes one", "Set the scenario's start")
        )
    choice = Choice() if model is None else Choice.parse(model)
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(os.fspath(scenario))
    sites, scenario = site_groups(scenario), scenario.without_sites()
    horizon, types = scenario.horizon, [device.type for device in scenario.devices]
    fleet = build_fleet(scenario.devices, scenario.series, horizon)
    group = model_group(scenario, fleet, choice)
    plans, schedule_kw = group.plans(product_windows(horizon)), group.schedule_kw(horizon.steps)
    ids = [*fleet.ids, *(site.plan.site.id for site in sites)]
    plans = [*plans, *(site_plans(site, product_windows(horizon), spot_outlook(scenario)) for site in sites)]
    schedule_kw = np.concatenate([schedule_kw, *(site.schedule_kw(horizon.steps) for site in sites)])
    metrics = metrics_table(ids, plans)
    return ModelResults(
        study="flex",
        title=f"{scenario.title}: flexibility by {choice}",
        tables={
            "metrics": metrics,
            "plans": plans_table(ids, plans, horizon),
            "schedules": _schedules_table(ids, schedule_kw, horizon),
            **_native_tables(group, horizon),
        },
        figures={**choice.figures(types), "devices": len(plans), "plans": sum(map(len, plans))},
        headlines=plan_headlines(plans),
        sections=plan_sections(ids, types + ["site"] * len(sites), plans, schedule_kw, metrics, horizon),
        warnings=[
            *choice.warnings(types),
            *fleet.warnings,
            *(text for site in sites for text in site.plan.warnings),
        ],
    )


def _schedules_table(ids: Sequence[str], schedule_kw: FloatArray, horizon: Horizon) -> pd.DataFrame:
    times = local_times(list(horizon.steps) * len(ids), horizon.timezone)
    devices = np.repeat(np.array(ids, dtype=object), len(horizon.steps))
    return pd.DataFrame({"time": times, "device": devices, "power_kw": schedule_kw.ravel()})


def _native_tables(group: ModelGroup, horizon: Horizon) -> dict[str, pd.DataFrame]:
    return {
        model.native.name: _native_table(model.native, [group.devices[row] for row in rows], horizon)
        for model, rows in members(group.choice, group.devices)
        if model.native
    }


def _native_table(native: Native, devices: Sequence[Scheduled], horizon: Horizon) -> pd.DataFrame:
    table = pd.DataFrame(list(native.rows(devices)), columns=list(native.columns))
    for name in native.times:
        table[name] = local_times((table[name] + horizon.steps.start).tolist(), horizon.timezone)
    return table
