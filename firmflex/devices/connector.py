"""The small interface between an agent and the devices that it speaks for, simulated or real."""

from dataclasses import dataclass
from typing import Protocol

from firmflex.arrays import FloatArray


@dataclass(slots=True)
class Measurement:
    """For each device, its store's state at the start of a step and its mean power over the step before."""

    state_kwh: FloatArray
    power_kw: FloatArray


class Connector(Protocol):
    """Neither call may block. Each step is read first, then given its setpoint, which may be given again."""

    def read(self, step: int) -> Measurement | None:
        """None where contact is lost or the last reading is too old to trust."""

    def apply(self, step: int, power_kw: FloatArray) -> None:
        """Run at this power until the step ends."""
