"""Which topics carry a device's readings and commands."""

from dataclasses import dataclass, field

from firmflex.connectors.fields import Quantity, Scaled, check_readings, within
from firmflex.connectors.link import Link
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.mqtt.client import BrokerLogin
from firmflex.connectors.telemetry import Telemetry

VALUE, VALID_S = "$value", "$valid_s"


def _check_topic(topic: str) -> None:
    if not topic or any(mark in topic for mark in "+#\0"):
        raise ValueError("the topic is empty or holds a wildcard", "Give one whole topic")


@dataclass(frozen=True, kw_only=True)
class Source(Scaled):
    """`path` leads through a JSON payload, with dots between its keys and list positions."""

    topic: str
    path: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_topic(self.topic)


@dataclass(frozen=True, kw_only=True)
class Command(Scaled):
    """One message. In `payload`, `$value` stands for the setpoint and `$valid_s` for how long it lasts."""

    topic: str
    payload: str = VALUE
    decimals: int = within(0, 0, 9)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_topic(self.topic)
        if VALUE in self.payload:
            self.check_unit("power")

    def text(self, power_kw: float = 0.0, valid_s: float = 0.0) -> str:
        value = f"{self.theirs(power_kw):z.{self.decimals}f}"
        return self.payload.replace(VALID_S, f"{max(valid_s, 1):.0f}").replace(VALUE, value)


@dataclass(frozen=True, kw_only=True)
class MqttSettings(BrokerLogin):
    """`off` replaces `write` for a setpoint of zero. `ask` is sent at each poll, also by `probe`."""

    read: dict[Quantity, Source]
    write: list[Command] = field(default_factory=list)
    off: list[Command] = field(default_factory=list)
    release: list[Command] = field(default_factory=list)
    ask: list[Command] = field(default_factory=list)
    least_kw: float = within(0.0, 0)
    shortest_spell_s: float = within(120.0, 0)
    device_timeout_s: float | None = within(None, 1)

    def __post_init__(self) -> None:
        for name, source in self.read.items():
            source.check_unit(name)
        if any(VALUE in command.payload for command in (*self.release, *self.ask)):
            raise ValueError("a message under release or ask has no fixed payload", "Give its payload")
        expires = self.release or self.device_timeout_s or any(VALID_S in c.payload for c in self.write)
        if self.write and not expires:
            remedy = f"Give release, or device_timeout_s, or put {VALID_S} into a payload"
            raise ValueError("a setpoint would stay in force if the agent died", remedy)

    def check(self, model: DeviceModel) -> None:
        check_readings(model, self.read)
        if not self.write and model.kind.name != "load":
            raise ValueError("write is missing", "Give the messages that carry a setpoint")

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        from firmflex.connectors.mqtt.link import MqttLink

        return MqttLink(self, telemetry)
