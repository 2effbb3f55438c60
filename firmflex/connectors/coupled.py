"""Devices that another simulator computes, in step with the agents."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.connector import Measurement


class Coupling:
    """What the agents and the other simulator hand each other, a row a device. NaN stands for no value.

    `step` is the last that the agents have read.
    """

    def __init__(self, devices: int) -> None:
        self.state_kwh, self.power_kw, self.setpoint_kw = np.full((3, devices), np.nan)
        self.step: int | None = None


class CoupledDevices:
    """The connector of some rows of a coupling."""

    def __init__(self, coupling: Coupling, rows: range) -> None:
        self._coupling, self._rows = coupling, slice(rows.start, rows.stop)

    def read(self, step: int) -> Measurement | None:
        self._coupling.step = step
        values = np.array([self._coupling.state_kwh[self._rows], self._coupling.power_kw[self._rows]])
        return Measurement(values[0], values[1]) if np.isfinite(values).all() else None

    def apply(self, step: int, power_kw: FloatArray) -> None:
        self._coupling.setpoint_kw[self._rows] = power_kw
