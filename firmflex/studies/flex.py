"""Each device's plans under a flexibility model, and the figures that describe them."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.devices.fleet import build_fleet
from firmflex.files.scenario import load_scenario
from firmflex.flexibility.models.choice import Choice, members
from firmflex.flexibility.models.group import ModelGroup
from firmflex.flexibility.models.interface import Native, Scheduled
from firmflex.pooling import model_group
from firmflex.scenario import Scenario
from firmflex.studies.output import local_times
from firmflex.studies.plan_tables import (
    ModelResults,
    metrics_table,
    plan_headlines,
    plan_sections,
    plans_table,
    product_windows,
)
from firmflex.timeline import Horizon


def flex(scenario: Scenario | str | os.PathLike[str], model: str = "firm") -> ModelResults:
    """Describe each device's flexibility around its spot-optimal schedule.

    `model` is a name, or a mix by device type such as `heat_pump=dfo,ev=dfo,opentumflex`. The tables are
    `metrics`, `plans` and `schedules`, and each published model's own form of its offers.
    """
    choice = Choice.parse(model)
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(os.fspath(scenario))
    horizon, types = scenario.horizon, [device.type for device in scenario.devices]
    fleet = build_fleet(scenario.devices, scenario.series, horizon)
    group = model_group(scenario, fleet, choice)
    plans, schedule_kw = group.plans(product_windows(horizon)), group.schedule_kw(horizon.steps)
    metrics = metrics_table(fleet.ids, plans)
    return ModelResults(
        study="flex",
        title=f"{scenario.title}: flexibility by {choice}",
        tables={
            "metrics": metrics,
            "plans": plans_table(fleet.ids, plans, horizon),
            "schedules": _schedules_table(fleet.ids, schedule_kw, horizon),
            **_native_tables(group, horizon),
        },
        figures={**choice.figures(types), "devices": len(plans), "plans": sum(map(len, plans))},
        headlines=plan_headlines(plans),
        sections=plan_sections(fleet.ids, types, plans, schedule_kw, metrics, horizon),
        warnings=[*choice.warnings(types), *fleet.warnings],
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
