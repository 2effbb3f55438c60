"""Devices that follow their setpoints as their stores say."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.connector import Following, Measurement, Swings
from firmflex.devices.fleet import Fleet, build_fleet
from firmflex.devices.kinds import OWN_PLAN, Device
from firmflex.devices.stores import HIGH, INFLOW, KEEP, LOW, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED, Stores
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.schedule import gain
from firmflex.scenario import Scenario

# A device's own guard acts this far beyond a limit, so that rounding never sets it off.
GUARD_KWH = 1e-5
_STATE, _RESPONSE, _POWER, _FED, _MISSED = range(5)


@kernel
def _run_step(
    table: FloatArray, t: int, setpoint_kw: FloatArray, state: FloatArray, power_kw: FloatArray
) -> None:
    for row in range(len(table)):
        store = table[row]
        power_kw[row] = min(max(setpoint_kw[row], store[MIN_KW, t]), store[MAX_KW, t])
        state[row] = store[KEEP, t] * state[row] + gain(store, t, power_kw[row])


@inner
def _guarded_kw(store: FloatArray, t: int, wanted_kw: float, least_taken: float, most_taken: float) -> float:
    """The nearest power within the power limits that takes between these amounts from the state in a step."""
    taken = wanted_kw * store[PER_KW_DRAWN if wanted_kw < 0 else PER_KW_FED, t]
    allowed = min(max(taken, least_taken), most_taken)
    if allowed != taken:
        per_kw = store[PER_KW_DRAWN if allowed < 0 else PER_KW_FED, t]
        wanted_kw = allowed / per_kw if per_kw else 0.0
    return float(min(max(wanted_kw, store[MIN_KW, t]), store[MAX_KW, t]))


@kernel
def _follow_step(
    table: FloatArray,
    t: int,
    working_kw: FloatArray,
    reserved_kw: FloatArray,
    shares: FloatArray,
    speed: float,
    out: FloatArray,
    error_kw: FloatArray,
) -> None:
    """Run a step in as many ticks as `shares` has columns. `speed` is the share of a change a tick."""
    for row in range(len(table)):
        store, holds = table[row], False
        for product in range(len(shares)):
            holds = holds or reserved_kw[product, row] != 0
        ticks = shares.shape[1] if holds or out[_RESPONSE, row] else 1
        # A car that arrives brings its charge at once. Any other inflow or loss is spread over the step.
        state = out[_STATE, row] if store[KEEP, t] else store[INFLOW, t]
        drift = store[KEEP, t] * out[_STATE, row] + store[INFLOW, t] - state
        floor, ceiling = min(store[LOW, t], state) - GUARD_KWH, max(store[HIGH, t], state) + GUARD_KWH
        asked = missed = 0.0
        for tick in range(ticks):
            called_kw = 0.0
            for product in range(len(shares)):
                called_kw += reserved_kw[product, row] * shares[product, tick]
            out[_RESPONSE, row] = speed * called_kw + (1 - speed) * out[_RESPONSE, row]
            wanted_kw = working_kw[row] + out[_RESPONSE, row]
            power = _guarded_kw(
                store, t, wanted_kw, drift + (state - ceiling) * ticks, drift + (state - floor) * ticks
            )
            state += (drift + gain(store, t, power) - store[INFLOW, t]) / ticks
            out[_POWER, row] += power / ticks
            out[_FED, row] += max(power, 0.0) / ticks
            asked += abs(called_kw)
            error = power - working_kw[row] - called_kw
            if holds and abs(error) > 1e-9:
                error_kw[tick] += error
                missed += min(abs(error), abs(called_kw)) if error * called_kw < 0 else 0.0
        out[_STATE, row], out[_MISSED, row] = state, missed / asked if asked else 0.0


class SimulatedDevices:
    """Keeps to the power limits. A setpoint for a whole step may break a state limit, so that it shows.

    While they follow by the second, and always if `guarded`, devices stop at a state limit as real ones do,
    and fall short instead. `response_seconds` is the time constant with which they follow a call.
    """

    def __init__(
        self, stores: Stores, first_step: int, *, guarded: bool = False, response_seconds: float = 0.0
    ) -> None:
        self._table, self._first_step, self._step = stores.table, first_step, first_step
        self._guarded, self._speed = guarded, -math.expm1(-1 / response_seconds) if response_seconds else 1.0
        self._setpoint_kw = self._response_kw = np.zeros(len(stores))
        self._swings: Swings | None = None
        self._last = Measurement(stores.initial_kwh.copy(), self._setpoint_kw)

    def read(self, step: int) -> Measurement:
        while self._step < min(step, self._first_step + self._table.shape[2]):
            column = self._step - self._first_step
            self._last = self._follow(column) if self._swings or self._guarded else self._run(column)
            self._step += 1
        return self._last

    def _run(self, column: int) -> Measurement:
        after = Measurement(self._last.state_kwh.copy(), np.empty(len(self._table)))
        _run_step(self._table, column, self._setpoint_kw, after.state_kwh, after.power_kw)
        return after

    def _follow(self, column: int) -> Measurement:
        swings = self._swings or Swings(np.empty((0, len(self._table))), np.empty((0, 1)))
        out, error_kw = np.zeros((_MISSED + 1, len(self._table))), np.zeros(swings.shares.shape[1])
        out[_STATE], out[_RESPONSE] = self._last.state_kwh, self._response_kw
        speed = self._speed if self._swings else 1.0
        _follow_step(
            self._table, column, self._setpoint_kw, swings.reserved_kw, swings.shares, speed, out, error_kw
        )
        state_kwh, self._response_kw = out[_STATE], out[_RESPONSE]
        beyond_kwh = np.maximum(
            self._table[:, LOW, column] - state_kwh, state_kwh - self._table[:, HIGH, column]
        )
        following = Following(out[_FED], out[_MISSED], error_kw) if self._swings else None
        return Measurement(state_kwh, out[_POWER], following, beyond_kwh.clip(min=0))

    def apply(self, step: int, power_kw: FloatArray) -> None:
        self._setpoint_kw, self._swings = power_kw, None

    def follow(self, step: int, working_kw: FloatArray, swings: Swings) -> None:
        self._setpoint_kw, self._swings = working_kw, swings


def expected_and_true(scenario: Scenario, devices: Sequence[Device]) -> tuple[Fleet, Stores | None]:
    """The fleet as its agents expect it, and its true stores where the scenario's forecasts differ."""
    forecasts, horizon = scenario.forecasts, scenario.horizon
    if not (forecasts.series or forecasts.sessions):
        return build_fleet(devices, scenario.series, horizon), None
    expected = [replace(one, sessions=forecasts.sessions.get(one.id, one.sessions)) for one in devices]
    # An own plan has to fit the forecast only.
    planless = [
        replace(one, values={key: value for key, value in one.values.items() if key != OWN_PLAN.name})
        for one in devices
    ]
    true = build_fleet(planless, scenario.series, horizon).stores
    return build_fleet(expected, {**scenario.series, **forecasts.series}, horizon), true
