"""Devices that follow their setpoints as their stores say."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.connector import Measurement
from firmflex.devices.stores import KEEP, MAX_KW, MIN_KW, Stores
from firmflex.flexibility.compiled import kernel
from firmflex.flexibility.schedule import gain


@kernel
def _run_step(
    table: FloatArray, t: int, setpoint_kw: FloatArray, state: FloatArray, power_kw: FloatArray
) -> None:
    for row in range(len(table)):
        store = table[row]
        power_kw[row] = min(max(setpoint_kw[row], store[MIN_KW, t]), store[MAX_KW, t])
        state[row] = store[KEEP, t] * state[row] + gain(store, t, power_kw[row])


class SimulatedDevices:
    """Keeps to the power limits, but not to the state limits, so that a bad setpoint shows in the results."""

    def __init__(self, stores: Stores, first_step: int) -> None:
        self._table, self._first_step, self._step = stores.table, first_step, first_step
        self._state_kwh = stores.initial_kwh.copy()
        self._power_kw = self._setpoint_kw = np.zeros(len(stores))

    def read(self, step: int) -> Measurement:
        while self._step < min(step, self._first_step + self._table.shape[2]):
            self._state_kwh, self._power_kw = self._state_kwh.copy(), np.empty(len(self._table))
            _run_step(
                self._table, self._step - self._first_step, self._setpoint_kw, self._state_kwh, self._power_kw
            )
            self._step += 1
        return Measurement(self._state_kwh, self._power_kw)

    def apply(self, step: int, power_kw: FloatArray) -> None:
        self._setpoint_kw = power_kw
