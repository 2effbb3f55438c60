"""Two mosaik simulators: `Pool` has the agents of a scenario, and `Devices` its physics.

Either works without the other. mosaik's time 0 is the start of the scenario's first day.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.containers.lockstep import Lockstep
from firmflex.devices.fleet import build_fleet
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.extras import require
from firmflex.files.scenario import load_scenario
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_SECONDS

if TYPE_CHECKING:
    Simulator = Any
else:
    Simulator = require("mosaik_api_v3", "mosaik", "The mosaik simulators").Simulator

__all__ = ["Devices", "Pool"]

Inputs = Mapping[str, Mapping[str, Mapping[str, object]]]
_ATTRIBUTES = ["setpoint_kw", "power_kw", "state_kwh"]


class _FleetSimulator(Simulator):  # type: ignore[misc]
    """Its one `Fleet` entity has a `Device` child for each device, under that device's id."""

    def __init__(self, *extra_methods: str) -> None:
        models = {
            "Fleet": {"public": True, "params": [], "attrs": []},
            "Device": {"public": False, "params": [], "attrs": _ATTRIBUTES},
        }
        super().__init__({"type": "time-based", "models": models, "extra_methods": list(extra_methods)})

    def init(self, sid: str, time_resolution: float = 1.0, *, scenario: str | Scenario) -> Any:
        self._ticks = round(STEP_SECONDS / time_resolution)
        if abs(self._ticks * time_resolution - STEP_SECONDS) > 1e-6:
            cause = f"{time_resolution:g} s does not divide a step of {STEP_SECONDS} s"
            raise InputError(Problem("time_resolution", cause, "Give 1, 60 or 900, say"))
        self._scenario = given = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._stores = build_fleet(given.devices, given.series, given.horizon).stores
        self._rows = {device.id: row for row, device in enumerate(given.devices)}
        self._values = {name: np.zeros(len(self._rows)) for name in _ATTRIBUTES}
        return self.meta

    def create(self, num: int, model: str) -> list[dict[str, object]]:
        if num != 1:
            raise InputError(Problem("Fleet", f"{num} are asked for", "Start a simulator for each scenario"))
        # A device's id cannot start with @, so this name is free.
        return [
            {
                "eid": "@fleet",
                "type": model,
                "children": [{"eid": name, "type": "Device"} for name in self._rows],
            }
        ]

    def _input(self, inputs: Inputs, name: str, absent: FloatArray | float) -> FloatArray:
        """Several sources add up. A value that is not a number counts as no value."""
        values = np.full(len(self._rows), absent)
        for device, attributes in inputs.items():
            if given := [value for value in attributes.get(name, {}).values() if value is not None]:
                numbers = [float(value) if isinstance(value, Real) else np.nan for value in given]
                values[self._rows[device]] = (
                    math.fsum(sorted(numbers)) if np.isfinite(numbers).all() else np.nan
                )
        return values

    def get_data(self, outputs: Mapping[str, list[str]]) -> dict[str, dict[str, float | None]]:
        def value(device: str, name: str) -> float | None:
            number = float(self._values[name][self._rows[device]])
            return None if math.isnan(number) else number

        return {device: {name: value(device, name) for name in names} for device, names in outputs.items()}


class Devices(_FleetSimulator):
    """Takes `setpoint_kw`. Gives `power_kw` over the step, and `state_kwh` at its end.

    A device without a setpoint rests, or feeds in full if it has no store.
    """

    def setup_done(self) -> None:
        self._devices = SimulatedDevices(self._stores, 0)

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        stores, column = self._stores, time // self._ticks
        self._values["power_kw"] = np.zeros(len(stores))
        if column < stores.step_count:
            own_kw = stores.max_kw[:, column] * (stores.per_kw_fed[:, column] == 0)
            given_kw = self._input(inputs, "setpoint_kw", np.nan)
            self._values["setpoint_kw"] = np.where(np.isnan(given_kw), own_kw, given_kw)
            self._devices.apply(column, self._values["setpoint_kw"])
            measured = self._devices.read(column + 1)
            self._values |= {"power_kw": measured.power_kw, "state_kwh": measured.state_kwh}
        return time + self._ticks


class Pool(_FleetSimulator):
    """Takes each device's `power_kw` and `state_kwh` of the step before. Gives `setpoint_kw`.

    A device without both gets the setpoint None. Run one step beyond the scenario, so that it settles.
    """

    def __init__(self) -> None:
        super().__init__("activations")
        self._agents: Lockstep | None = None

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self._agents = self._agents or Lockstep(self._scenario)
        self._values = {
            "state_kwh": self._input(inputs, "state_kwh", np.nan if time else self._stores.initial_kwh),
            "power_kw": self._input(inputs, "power_kw", np.nan if time else 0.0),
            "setpoint_kw": np.full(len(self._rows), np.nan),
        }
        if self._agents.outcome is None:
            self._values["setpoint_kw"] = self._agents.step(
                self._values["state_kwh"], self._values["power_kw"]
            )
        return time + self._ticks

    def activations(self) -> list[dict[str, Any]]:
        """What was requested and delivered, by product and step, once the scenario has settled."""
        outcome = self._agents and self._agents.outcome
        if not outcome or not outcome.delivery:
            raise FirmFlexError("The scenario has not settled. Run one step beyond its end.")
        return [asdict(activation) for activation in outcome.delivery.activations]

    def finalize(self) -> None:
        if self._agents:
            self._agents.close()
