"""What a protocol has to provide to reach one real device. `LiveConnector` adds the safety rules."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from firmflex.connectors.model import DeviceModel
from firmflex.connectors.telemetry import Telemetry
from firmflex.errors import FirmFlexError


class LinkError(FirmFlexError):
    """The device is out of reach, refuses, or answers nonsense. The message is fit for a log."""


class Link(ABC):
    """Puts what the device reports into a `Telemetry`, and carries setpoints to it.

    A setpoint is sent again every `refresh_s`. A device that cannot run between zero and `least_kw` is
    switched on and off within a step instead, for no less than `shortest_spell_s` each.
    """

    refresh_s = math.inf
    least_kw = 0.0
    shortest_spell_s = 0.0

    @abstractmethod
    async def start(self) -> None:
        """Begin to listen or connect. A device that is away is no error, since it may come later."""

    @abstractmethod
    async def poll(self) -> None:
        """Ask for new readings. This changes nothing in the device."""

    def catch_up(self) -> None:  # noqa: B027 (only a simulated device can report without waiting)
        """Report at once what has happened up to the clock's time, which may just have jumped."""

    @abstractmethod
    async def send(self, power_kw: float, valid_s: float) -> None:
        """Have the device run at this power, and return to its own control after `valid_s`."""

    @abstractmethod
    async def release(self) -> None:
        """Return the device to its own control now."""

    @abstractmethod
    async def stop(self) -> None: ...


class LinkSettings(Protocol):
    """A dataclass whose fields are the keys under `connector` in a device's config.

    Its `__post_init__` and `check` refuse bad values with `ValueError(cause, remedy)`.
    """

    def check(self, model: DeviceModel) -> None:
        """Refuse a device that these settings cannot serve."""

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link: ...
