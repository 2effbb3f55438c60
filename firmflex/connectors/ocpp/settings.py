"""Which charger may connect, and how it is wired."""

from dataclasses import dataclass, field
from typing import Literal

from firmflex.connectors.fields import secret, within
from firmflex.connectors.link import Link
from firmflex.connectors.listener import Listener
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.telemetry import Telemetry
from firmflex.extras import require


@dataclass(frozen=True, kw_only=True)
class OcppSettings(Listener):
    """`outlet` is the connector in 1.6 and the EVSE in 2.0.1. Without `id_tags`, anyone may charge."""

    charger_id: str
    password: str | None = secret()
    outlet: int = within(1, 1)
    id_tags: list[str] = field(default_factory=list, repr=False)
    phases: Literal[1, 2, 3] = 3
    voltage_v: float = within(230.0, 1)
    least_a: float = within(6.0, 0)
    shortest_spell_s: float = within(120.0, 0)
    rate_unit: Literal["A", "W"] | None = None
    timeout_s: float = within(10.0, 0.01, 12)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.password:
            raise ValueError("password is missing", "Give the one that the charger logs in with")

    def check(self, model: DeviceModel) -> None:
        if model.kind.name != "ev" or model.device.values.get("discharge_kw"):
            cause = "OCPP 1.6 and 2.0.1 control a car that only charges"
            raise ValueError(cause, "Give type: ev, without discharge_kw")

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        for module in ("ocpp", "websockets"):
            require(module, "ocpp", "The OCPP connector")
        from firmflex.connectors.ocpp.link import OcppLink

        return OcppLink(self, telemetry)
