"""One real device's physics, as a store that starts from what is measured."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import OWN_PLAN, Device, DeviceType, Session, Settings
from firmflex.devices.registry import device_types
from firmflex.devices.stores import Stores

# The keys that a scenario gives as a start value and a real device measures, with a stand-in for checks.
MEASURED_KEYS = {"soc": 0.5, "room_c": 20.0}

Forecast = Callable[[range], Mapping[str, FloatArray]]
"""Gives the series that the device's keys name, over some steps."""


@dataclass(frozen=True, kw_only=True)
class Habits:
    """What to assume of a car that does not say. It leaves at the next `leave`, or else after `stay_h`."""

    arrival_soc: float = 0.2
    target_soc: float = 0.8
    leave: time | None = None
    stay_h: float = 8.0

    def __post_init__(self) -> None:
        if not (0 <= self.arrival_soc <= 1 and 0 <= self.target_soc <= 1 and self.stay_h > 0):
            raise ValueError("a value is out of range", "Give shares from 0 to 1, and stay_h above 0")

    def leaves_at(self, arrived_at: float, timezone: str) -> float:
        if self.leave is None:
            return arrived_at + self.stay_h * 3600
        arrival = datetime.fromtimestamp(arrived_at, ZoneInfo(timezone))
        day = arrival.date() + timedelta(days=arrival.time() >= self.leave)
        return datetime.combine(day, self.leave, arrival.tzinfo).timestamp()


@dataclass(frozen=True, slots=True)
class Stay:
    """The session of the car that is plugged in. `stop` is the first step that it does not stay through."""

    name: str
    stop: int
    target_soc: float


@dataclass(frozen=True, slots=True)
class Situation:
    """A device's state, its car, and the power limits that it reports itself."""

    state_kwh: float
    stay: Stay | None = None
    min_kw: float = -math.inf
    max_kw: float = math.inf


@dataclass(frozen=True)
class DeviceModel:
    device: Device
    habits: Habits
    timezone: str
    forecast: Forecast = field(default=lambda _: {}, compare=False)

    @property
    def kind(self) -> DeviceType:
        return device_types()[self.device.type]

    @cached_property
    def state_key(self) -> str | None:
        return next((key.name for key in self.kind.keys if key.name in MEASURED_KEYS), None)

    @property
    def readings(self) -> list[str]:
        """What must be fresh for the device to be trusted."""
        return ["power", self.state_key] if self.state_key else ["power"]

    @property
    def series_names(self) -> list[str]:
        return sorted({value for value in self.device.values.values() if isinstance(value, str)})

    @cached_property
    def rated_kw(self) -> float:
        """Infinite where a series gives it."""
        given = [self.device.values.get(key.name, 0.0) for key in self.kind.keys if key.name in _RATINGS]
        return max((math.inf if isinstance(value, str) else value for value in given), default=math.inf)

    @cached_property
    def kwh_per_level(self) -> float:
        """The store's state at a `soc` or `room_c` of 1."""
        if self.kind.has_sessions:
            return float(self.device.values["capacity_kwh"])
        values = self._values(1, dict.fromkeys(self.series_names, np.ones(1)))
        values |= {self.state_key: np.ones((1, 1))} if self.state_key else {}
        return float(self._fill(values, range(1), ()).initial_kwh[0])

    def own_plan_kw(self, series: Mapping[str, FloatArray], count: int) -> FloatArray | None:
        given = self.device.values.get(OWN_PLAN.name)
        return None if given is None else _row(given, series, count)

    def stores(self, steps: range, series: Mapping[str, FloatArray], now: Situation) -> Stores:
        """The store from the measured state on, even where that lies outside its band."""
        sessions: tuple[Session, ...] = ()
        if now.stay:
            # A car that is still there after its time may leave at any moment.
            stay = range(steps.start, max(now.stay.stop, steps.start + 1))
            sessions = (Session(stay, now.state_kwh / self.kwh_per_level, now.stay.target_soc),)
        stores = self._fill(self._values(len(steps), series), steps, sessions)
        stores.initial_kwh[:] = now.state_kwh
        np.clip(stores.min_kw, now.min_kw, now.max_kw, out=stores.min_kw)
        np.clip(stores.max_kw, now.min_kw, now.max_kw, out=stores.max_kw)
        np.minimum(stores.low_kwh, stores.high_kwh, out=stores.low_kwh)
        stores.move_limits_into_reach()
        return stores

    def _values(self, count: int, series: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        values: dict[str, FloatArray] = {}
        for key in self.kind.keys:
            if key.name in self.device.values:
                values[key.name] = _row(self.device.values[key.name], series, count)
            else:
                values[key.name] = _row(key.default or 0.0, values, count)
        return values

    def _fill(self, values: Mapping[str, FloatArray], steps: range, sessions: tuple[Session, ...]) -> Stores:
        stores = Stores.blank(1, len(steps))
        self.kind.fill(Settings(values, [sessions], steps), stores)
        return stores


_RATINGS = ("power_kw", "discharge_kw", "peak_kw")


def _row(given: float | str, named: Mapping[str, FloatArray], count: int) -> FloatArray:
    return np.full((1, count), named[given] if isinstance(given, str) else given, dtype=float)
