"""The small interface between an agent and the devices that it speaks for, simulated or real."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from firmflex.arrays import FloatArray


@dataclass(slots=True)
class Swings:
    """The feed-in of each product at full call, products by devices, and its share, products by seconds."""

    reserved_kw: FloatArray
    shares: FloatArray


@dataclass(slots=True)
class Following:
    """Each device's mean feed-in and share of its calls missed, and their summed error by the second."""

    fed_kw: FloatArray
    missed_share: FloatArray
    error_kw: FloatArray


@dataclass(slots=True)
class Measurement:
    """For each device, its store's state at the start of a step and its mean power over the step before.

    `beyond_limits_kwh`, where the connector knows it, is how far each state lies outside its limits.
    """

    state_kwh: FloatArray
    power_kw: FloatArray
    following: Following | None = None
    beyond_limits_kwh: FloatArray | None = None


class Connector(Protocol):
    """Neither call may block. Each step is read first, then given its setpoint, which may be given again."""

    def read(self, step: int) -> Measurement | None:
        """None where contact is lost or the last reading is too old to trust."""

    def apply(self, step: int, power_kw: FloatArray) -> None:
        """Run at this power until the step ends."""


@runtime_checkable
class FollowsSeconds(Protocol):
    """A connector that can be given a step's calls by the second. Any other gets their mean."""

    def follow(self, step: int, working_kw: FloatArray, swings: Swings) -> None:
        """In place of `apply`: run at the working point plus what is called in each second."""
