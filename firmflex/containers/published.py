"""Let a run's devices offer by a published flexibility model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.stores import Stores
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.models.choice import Choice
from firmflex.flexibility.models.group import ModelGroup
from firmflex.outcome import Outcome
from firmflex.scenario import Scenario


def published_planner(
    scenario: Scenario, devices: Sequence[Device], stores: Stores, own_plan_kw: Mapping[int, FloatArray]
) -> Callable[[Outlook], Flexibility] | None:
    """What plans one agent's devices as they are forecast, or None where all of them are firm."""
    choice, forecasts = Choice.parse(scenario.model), scenario.forecasts
    if choice.firm(device.type for device in devices):
        return None
    return partial(
        ModelGroup,
        stores,
        scenario.horizon.steps.start,
        own_plan_kw=own_plan_kw,
        devices=[replace(one, sessions=forecasts.sessions.get(one.id, one.sessions)) for one in devices],
        series={**scenario.series, **forecasts.series},
        choice=choice,
    )


def marked(outcome: Outcome, scenario: Scenario) -> Outcome:
    """With the scenario's model among its figures, and a warning where that is not firm."""
    choice, types = Choice.parse(scenario.model), outcome.device_types
    figures = {**choice.figures(types), **outcome.figures}
    return replace(outcome, figures=figures, warnings=[*choice.warnings(types), *outcome.warnings])
