"""Where the resource manager connects."""

from dataclasses import dataclass

from firmflex.connectors.fields import secret, within
from firmflex.connectors.link import Link
from firmflex.connectors.listener import LOOPBACK, Listener
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.telemetry import Telemetry
from firmflex.extras import require


@dataclass(frozen=True, kw_only=True)
class S2Settings(Listener):
    """`token` is the bearer token that the resource manager must show."""

    token: str | None = secret()
    timeout_s: float = within(5.0, 0.01, 12)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.token and self.listen not in (LOOPBACK, "::1", "localhost"):
            raise ValueError("anyone on the network could pose as the device", "Give a token")

    def check(self, model: DeviceModel) -> None:
        """Every type can be served: a store by its fill rate, any other by a power envelope."""

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        for module in ("s2python", "websockets"):
            require(module, "s2", "The S2 connector")
        from firmflex.connectors.s2.link import S2Link

        return S2Link(self, telemetry)
