"""Keys that the settings of several connectors share."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

from firmflex.connectors.model import DeviceModel

Quantity = Literal["power", "soc", "room_c", "plugged"]
Unit = Literal["W", "kW", "MW", "A", "%", "share", "°C", "K"]
_POWER_UNITS = ("W", "kW", "MW", "A")
_UNITS = {"power": _POWER_UNITS, "soc": ("%", "share"), "room_c": (None, "°C", "K"), "plugged": (None,)}
_FACTORS = {"W": 1e-3, "MW": 1e3, "%": 0.01}
_ZERO_CELSIUS_K = 273.15


def within(default: float | None, least: float, most: float = math.inf) -> Any:
    return field(default=default, metadata={"least": least, "most": most})


def secret() -> Any:
    """Text that may come from the environment or a file, and that no `repr` or message shows."""
    return field(default=None, repr=False, metadata={"secret": True})


@dataclass(frozen=True, kw_only=True)
class Scaled:
    """A device's number times `scale` and `sign` is in `unit`, with feed-in positive."""

    unit: Unit | None = None
    scale: float = 1.0
    sign: Literal[1, -1] = 1
    phases: Literal[1, 2, 3] = 3
    voltage_v: float = within(230.0, 1)

    def __post_init__(self) -> None:
        if not self.scale:
            raise ValueError("scale is 0", "Give what one count of the device's number is worth")

    def check_unit(self, quantity: str) -> None:
        if self.unit not in _UNITS[quantity]:
            units = ", ".join(unit for unit in _UNITS[quantity] if unit)
            given = f"has the unit {self.unit}" if self.unit else "has no unit"
            raise ValueError(f"{quantity} {given}", f"Give one of {units}" if units else "Leave it out")

    @property
    def _factor(self) -> float:
        unit = self.phases * self.voltage_v / 1000 if self.unit == "A" else _FACTORS.get(self.unit or "", 1.0)
        return self.scale * self.sign * unit

    def ours(self, number: float) -> float:
        """In kW, as a share or in °C."""
        return number * self._factor - (_ZERO_CELSIUS_K if self.unit == "K" else 0.0)

    def theirs(self, power_kw: float) -> float:
        return power_kw / self._factor + 0.0


def check_readings(model: DeviceModel, mapped: Collection[str]) -> None:
    needed = [*model.readings, *(["plugged"] if model.kind.has_sessions else [])]
    if missing := [name for name in needed if name not in mapped]:
        raise ValueError(
            f"a device of type {model.kind.name} must report {' and '.join(missing)}", "Add it under read"
        )
