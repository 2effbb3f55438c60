"""A few days of a long scenario as a scenario of their own, which starts where the days before ended."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import expected_and_true
from firmflex.devices.kinds import OWN_PLAN, Device, DeviceType, Session, Settings
from firmflex.devices.registry import device_types
from firmflex.devices.stores import Stores
from firmflex.market.terms import ReserveMarket
from firmflex.scenario import Forecasts, Scenario
from firmflex.timeline import STEP_SECONDS, Horizon

# The keys by which a device type takes its state at the start.
START_KEYS = ("soc", "room_c")
_BY_SECOND = ("frequency_hz", "setpoint_mw")
_Record = TypeVar("_Record")


def windows(horizon: Horizon, days: int) -> Iterator[tuple[Horizon, Horizon]]:
    """The days that each window plays, and those that its devices plan for: one more, except at the end."""
    for first in range(0, horizon.day_count, days):
        left, day = horizon.day_count - first, horizon.first_day + timedelta(days=first)
        yield (
            Horizon(day, min(days, left), horizon.timezone),
            Horizon(day, min(days + 1, left), horizon.timezone),
        )


def part_of(scenario: Scenario, horizon: Horizon) -> Scenario:
    """Some of a scenario's days. Devices start them as they would start the scenario."""
    devices = scenario.devices
    if horizon.steps.stop < scenario.horizon.steps.stop:
        devices = [_without_final_target(one) if OWN_PLAN.name in one.values else one for one in devices]
    columns, steps = scenario.horizon.columns(horizon.steps), horizon.steps
    forecast, expected = scenario.forecasts.day_ahead, scenario.forecasts
    if forecast:
        own = None if forecast.own is None else forecast.own[: len(forecast.earlier) + columns.stop]
        earlier = np.concatenate([forecast.earlier, scenario.day_ahead_eur_per_mwh[: columns.start]])
        forecast = replace(forecast, earlier=earlier, own=own)
    stays = {car: _stays_in(sessions, steps) for car, sessions in expected.sessions.items()}
    return replace(
        _cut(scenario, columns),
        horizon=horizon,
        devices=[replace(one, sessions=_stays_in(one.sessions, steps)) for one in devices],
        series=_cut_series(scenario.series, columns),
        markets={name: _cut_market(market, columns) for name, market in scenario.markets.items()},
        forecasts=Forecasts(forecast, _cut_series(expected.series, columns), stays),
    )


def apart(scenario: Scenario, horizon: Horizon) -> Scenario:
    """Days that are played on their own. A device with its own plan starts where that has led it."""
    part, before = part_of(scenario, horizon), horizon.steps.start - scenario.horizon.steps.start
    return resumed(part, own_plan_states_kwh(scenario, before)) if before else part


def own_plan_states_kwh(scenario: Scenario, steps: int) -> dict[int, float]:
    """By row, where so many steps of its own plan lead a device. From any other state, the rest may fail."""
    rows = [row for row, device in enumerate(scenario.devices) if OWN_PLAN.name in device.values]
    if not rows:
        return {}
    fleet, _ = expected_and_true(scenario, [scenario.devices[row] for row in rows])
    states_kwh = fleet.stores.states_kwh(np.array(list(fleet.own_plan_kw.values())))
    return dict(zip(rows, states_kwh[:, steps - 1].tolist(), strict=True))


def _without_final_target(device: Device) -> Device:
    """An own plan need not pass through the state at which it has to end."""
    values = dict(device.values)
    for key in device_types()[device.type].keys:
        if key.name.removeprefix("final_") in set(START_KEYS) - {key.name}:
            values.pop(key.name, None)
            if key.default in START_KEYS:
                values[key.name] = key.least
    return replace(device, values=values)


def _cut(record: _Record, columns: slice) -> _Record:
    """A dataclass with each of its arrays cut to these steps."""
    given: Any = record
    arrays = {field.name: getattr(given, field.name) for field in fields(given)}
    seconds = slice(columns.start * STEP_SECONDS, columns.stop * STEP_SECONDS)
    cut = {
        name: values[seconds if name in _BY_SECOND else columns]
        for name, values in arrays.items()
        if isinstance(values, np.ndarray)
    }
    part: _Record = replace(given, **cut)
    return part


def _cut_series(series: Mapping[str, FloatArray], columns: slice) -> dict[str, FloatArray]:
    return {name: values[columns] for name, values in series.items()}


def _cut_market(market: ReserveMarket, columns: slice) -> ReserveMarket:
    if energy := market.energy:
        energy = replace(_cut(energy, columns), competitors=energy.competitors[columns])
    return replace(_cut(market, columns), energy=energy)


def _stays_in(sessions: tuple[Session, ...], steps: range) -> tuple[Session, ...]:
    first = bisect_right(sessions, steps.start, key=lambda session: session.steps.stop)
    return sessions[first : bisect_left(sessions, steps.stop, key=lambda session: session.steps.start)]


def start_key(kind: DeviceType) -> str | None:
    return next((key.name for key in kind.keys if key.name in START_KEYS), None)


def resumed(window: Scenario, state_kwh: Mapping[int, float]) -> Scenario:
    """A window whose devices, and the cars that are plugged in, start from these states, by row."""
    first, devices, stays = window.horizon.steps.start, list(window.devices), dict(window.forecasts.sessions)
    for row, state in state_kwh.items():
        device = devices[row]
        if device.sessions and device.sessions[0].steps.start < first:
            soc = state / float(device.values["capacity_kwh"])
            device = replace(device, sessions=_charged_to(device.sessions, first, soc))
            if device.id in stays:
                stays[device.id] = _charged_to(stays[device.id], first, soc)
        devices[row] = _starting_at(device, state)
    return replace(window, devices=devices, forecasts=replace(window.forecasts, sessions=stays))


def _charged_to(sessions: Sequence[Session], first: int, soc: float) -> tuple[Session, ...]:
    return tuple(replace(stay, soc=soc) if stay.steps.start < first else stay for stay in sessions)


def _starting_at(device: Device, state_kwh: float) -> Device:
    kind = device_types()[device.type]
    if (name := start_key(kind)) is None or not (unit_kwh := _kwh_per_unit(kind, device, name)):
        return device
    start = next(key for key in kind.keys if key.name == name)
    # A target that defaults to the start stays that of the whole scenario, or it would drift.
    targets = {key.name: device.values[name] for key in kind.keys if key.default == name}
    value = min(max(state_kwh / unit_kwh, start.least), start.most)
    return replace(device, values={**targets, **device.values, name: value})


def _kwh_per_unit(kind: DeviceType, device: Device, name: str) -> float:
    """The state that the device starts from where this key is 1. Series do not bear on it."""
    values: dict[str, FloatArray] = {}
    for key in kind.keys:
        given = 1.0 if key.name == name else device.values.get(key.name, key.default)
        values[key.name] = np.full((1, 1), given if isinstance(given, int | float) else 1.0, dtype=float)
    kind.fill(Settings(values, [()], range(1)), stores := Stores.blank(1, 1))
    return float(stores.initial_kwh[0])
