"""The one model that every device reduces to.

    state[t] = keep[t] · state[t-1] + inflow[t] + gain[t](power[t])

Feed-in is positive. Drawing a kW for a step adds `per_kw_drawn` to the state and feeding one takes
`per_kw_fed` from it. Neither is negative, so the state of every store falls as feed-in rises. A device whose
store fills while it feeds, such as a CHP, counts its state downward from zero.
"""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray, IntArray

# The layers of `Stores.table`. One array keeps the call into a compiled kernel cheap.
MIN_KW, MAX_KW, KEEP, INFLOW, PER_KW_DRAWN, PER_KW_FED, LOW, HIGH, FEED_COST = range(9)


class _Layer:
    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, stores: "Stores", owner: type) -> FloatArray:
        return stores.table[:, self.index]


@dataclass(frozen=True, slots=True)
class Stores:
    """Many stores over the same steps. Each layer is a writable view of devices by steps."""

    table: FloatArray
    initial_kwh: FloatArray

    min_kw = _Layer(MIN_KW)
    max_kw = _Layer(MAX_KW)
    keep = _Layer(KEEP)
    inflow_kwh = _Layer(INFLOW)
    per_kw_drawn = _Layer(PER_KW_DRAWN)
    per_kw_fed = _Layer(PER_KW_FED)
    low_kwh = _Layer(LOW)
    high_kwh = _Layer(HIGH)
    feed_cost_eur_per_mwh = _Layer(FEED_COST)

    @classmethod
    def blank(cls, devices: int, steps: int) -> "Stores":
        """Stores with no power, no losses and no limits."""
        stores = cls(np.zeros((devices, FEED_COST + 1, steps)), np.zeros(devices))
        stores.keep[:] = 1
        stores.low_kwh[:] = -np.inf
        stores.high_kwh[:] = np.inf
        return stores

    def __len__(self) -> int:
        return len(self.table)

    @property
    def step_count(self) -> int:
        return int(self.table.shape[2])

    def rows(self, which: slice | IntArray) -> "Stores":
        return Stores(self.table[which], self.initial_kwh[which])

    def gain_kwh(self, power_kw: FloatArray) -> FloatArray:
        return -power_kw * np.where(power_kw < 0, self.per_kw_drawn, self.per_kw_fed)

    def states_kwh(self, power_kw: FloatArray) -> FloatArray:
        """The state at the end of each step."""
        states = self.inflow_kwh + self.gain_kwh(power_kw)
        keep, before = self.keep, self.initial_kwh
        for step in range(self.step_count):
            states[:, step] += keep[:, step] * before
            before = states[:, step]
        return states

    def excess(self, power_kw: FloatArray) -> FloatArray:
        """By how much, in kW or kWh, each step breaks a limit. Zero where it breaks none."""
        states = self.states_kwh(power_kw)
        power = np.maximum(self.min_kw - power_kw, power_kw - self.max_kw)
        worst: FloatArray = np.maximum(power, np.maximum(self.low_kwh - states, states - self.high_kwh))
        return worst.clip(min=0)

    def move_limits_into_reach(self) -> tuple[FloatArray, FloatArray]:
        """Move each state limit that no plan can keep to the nearest state in reach.

        Returns how far each lower and each upper limit moved.
        """
        low, high, keep = self.low_kwh, self.high_kwh, self.keep
        lowered = self.inflow_kwh + self.gain_kwh(self.min_kw)
        raised = self.inflow_kwh + self.gain_kwh(self.max_kw)
        bottom = top = self.initial_kwh
        for step in range(self.step_count):
            top = keep[:, step] * top + lowered[:, step]
            bottom = keep[:, step] * bottom + raised[:, step]
            lowered[:, step] = np.maximum(low[:, step] - top, 0)
            raised[:, step] = np.maximum(bottom - high[:, step], 0)
            low[:, step] = np.minimum(low[:, step], top)
            high[:, step] = np.maximum(high[:, step], bottom)
            bottom, top = np.maximum(bottom, low[:, step]), np.minimum(top, high[:, step])
        return lowered, raised
