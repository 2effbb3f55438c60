"""What a device type declares, and what a scenario says of one device."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.rules import RunningRules
from firmflex.devices.stores import Stores


@dataclass(frozen=True, slots=True)
class Key:
    """One setting of a device type.

    `default` is a number, the name of an earlier key whose value it takes, or None where the key is required.
    A key that `varies` may name a series instead of giving a number.
    """

    name: str
    unit: str
    meaning: str
    default: float | str | None = None
    least: float = 0.0
    most: float = math.inf
    above_least: bool = False
    varies: bool = True


@dataclass(frozen=True, slots=True)
class Session:
    """A car's stay, as the steps wholly inside it. They may reach beyond the horizon on either side."""

    steps: range
    soc: float
    target_soc: float


@dataclass(frozen=True, slots=True)
class Device:
    """One device as a scenario gives it: numbers or series names by key, without defaults.

    `place` says where it was given, for messages. Sessions are in time order and do not overlap.
    Devices with the same `site` share a meter. One with `running` rules but no `site` is a site of its own.
    """

    id: str
    type: str
    values: Mapping[str, float | str]
    sessions: tuple[Session, ...] = ()
    place: str = ""
    site: str = ""
    running: RunningRules | None = None

    @property
    def at_site(self) -> bool:
        return bool(self.site) or self.running is not None


@dataclass(frozen=True, slots=True)
class Settings:
    """All devices of one type: for each key, a read-only array of devices by steps."""

    values: Mapping[str, FloatArray]
    sessions: list[tuple[Session, ...]]
    steps: range

    def __getitem__(self, key: str) -> FloatArray:
        return self.values[key]


@dataclass(frozen=True, slots=True)
class Rule:
    """A condition across keys. `broken` marks the devices and steps that fail it."""

    broken: Callable[[Settings], BoolArray]
    cause: str
    remedy: str


@dataclass(frozen=True, slots=True)
class DeviceType:
    """A kind of device. `fill` writes its physics into blank stores, a row a device.

    `unmet_demand` is set where a store that runs dry means a demand is not met. That is an
    error with this remedy, whereas any other limit out of reach only moves.

    `running_rules` names the fields of `RunningRules` that it accepts. `heat_per_kw` is what each kW gives
    to its site's heat store. The power of a type that is not `metered` is heat.
    """

    name: str
    keys: tuple[Key, ...]
    fill: Callable[[Settings, Stores], None]
    rules: tuple[Rule, ...] = ()
    has_sessions: bool = False
    unmet_demand: str = ""
    running_rules: tuple[str, ...] = ()
    needs_site: bool = False
    heat_per_kw: Callable[[Settings], FloatArray] | None = None
    metered: bool = True


OWN_PLAN = Key("schedule_kw", "kW", "The device's own plan, used instead of its cheapest", least=-math.inf)
"""The optional key that every type accepts."""
