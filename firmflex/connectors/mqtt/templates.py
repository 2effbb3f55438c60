"""Ready-made topic maps, which a config names as its connector's type."""

from dataclasses import dataclass
from typing import Literal

from firmflex.connectors.fields import within
from firmflex.connectors.link import Link
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.mqtt.client import BrokerLogin
from firmflex.connectors.mqtt.settings import Command, MqttSettings, Source
from firmflex.connectors.telemetry import Telemetry

VENUS_TIMEOUT_S = 60.0


@dataclass(frozen=True, kw_only=True)
class _Template(BrokerLogin):
    def expand(self, model: DeviceModel) -> MqttSettings:
        raise NotImplementedError

    def _login(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in BrokerLogin.__dataclass_fields__}

    def check(self, model: DeviceModel) -> None:
        self.expand(model).check(model)

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        return self.expand(model).open(model, telemetry, read_only)


@dataclass(frozen=True, kw_only=True)
class EvccSettings(_Template):
    """One loadpoint. `own_mode` is the mode that evcc gets back, with the charger's whole current."""

    root: str = "evcc"
    loadpoint: int = within(1, 1)
    phases: Literal[1, 2, 3] = 3
    voltage_v: float = within(230.0, 1)
    least_a: float = within(6.0, 0)
    own_mode: str = "now"

    def expand(self, model: DeviceModel) -> MqttSettings:
        if model.kind.name != "ev" or model.device.values.get("discharge_kw"):
            raise ValueError("evcc controls a car that only charges", "Give type: ev, without discharge_kw")
        point, kw_per_a = f"{self.root}/loadpoints/{self.loadpoint}", self.phases * self.voltage_v / 1000
        mode, current = f"{point}/mode/set", f"{point}/maxCurrent/set"
        amps = Command(
            topic=current, unit="A", sign=-1, phases=self.phases, voltage_v=self.voltage_v, decimals=1
        )
        return MqttSettings(
            **self._login(),  # type: ignore[arg-type]
            read={
                "power": Source(topic=f"{point}/chargePower", unit="W", sign=-1),
                "soc": Source(topic=f"{point}/vehicleSoc", unit="%"),
                "plugged": Source(topic=f"{point}/connected"),
            },
            write=[amps, Command(topic=mode, payload="now")],
            off=[Command(topic=mode, payload="off")],
            release=[
                Command(topic=current, payload=f"{model.rated_kw / kw_per_a:.0f}"),
                Command(topic=mode, payload=self.own_mode),
            ],
            least_kw=self.least_a * kw_per_a,
        )


@dataclass(frozen=True, kw_only=True)
class VenusSettings(_Template):
    """A Multi or Quattro in ESS mode 3. Its setpoint is the power taken at the AC input of each phase."""

    portal_id: str
    instance: int
    phases: Literal[1, 2, 3] = 1

    def expand(self, model: DeviceModel) -> MqttSettings:
        if model.kind.name != "battery":
            raise ValueError("Venus OS controls a battery", "Give type: battery")
        multi = f"{self.portal_id}/vebus/{self.instance}"
        power, soc = f"{multi}/Ac/ActiveIn/P", f"{self.portal_id}/system/0/Dc/Battery/Soc"
        setpoints = [f"W/{multi}/Hub4/L{phase + 1}/AcPowerSetpoint" for phase in range(self.phases)]
        return MqttSettings(
            **self._login(),  # type: ignore[arg-type]
            read={
                "power": Source(topic=f"N/{power}", path="value", unit="W", sign=-1),
                "soc": Source(topic=f"N/{soc}", path="value", unit="%"),
            },
            write=[
                Command(topic=topic, payload='{"value": $value}', unit="W", sign=-1, scale=self.phases)
                for topic in setpoints
            ],
            release=[Command(topic=topic, payload='{"value": 0}') for topic in setpoints],
            # Venus OS sends a value only when it changes or is asked for.
            ask=[
                Command(topic=f"R/{self.portal_id}/keepalive", payload=_QUIET_KEEPALIVE),
                *(Command(topic=f"R/{path}", payload="") for path in (power, soc)),
            ],
            device_timeout_s=VENUS_TIMEOUT_S,
        )


_QUIET_KEEPALIVE = '{"keepalive-options": ["suppress-republish"]}'
