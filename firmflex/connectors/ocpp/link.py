"""Setpoints as charging profiles, which the charger drops by itself when they run out."""

import base64
import math
import time
from contextlib import suppress
from urllib.parse import unquote

from ocpp.exceptions import OCPPError  # type: ignore[import-untyped]
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from firmflex.connectors.link import LinkError
from firmflex.connectors.listener import ListeningLink, same_secret
from firmflex.connectors.ocpp.outlet import Outlet
from firmflex.connectors.ocpp.settings import OcppSettings
from firmflex.connectors.ocpp.versions import VERSIONS, Central16, Central201
from firmflex.connectors.telemetry import Telemetry


class OcppLink(ListeningLink):
    subprotocols = tuple(VERSIONS)

    def __init__(self, settings: OcppSettings, telemetry: Telemetry) -> None:
        super().__init__(settings, telemetry)
        self._settings, self._outlet = settings, Outlet(settings, telemetry)
        self._central: Central16 | Central201 | None = None
        self._units = [settings.rate_unit] if settings.rate_unit else ["A", "W"]
        self._asked_at = -math.inf
        self.shortest_spell_s = settings.shortest_spell_s

    @property
    def least_kw(self) -> float:  # type: ignore[override]
        return self._settings.least_a * self._outlet.kw_per_a

    def admits(self, path: str, authorization: str) -> bool:
        """HTTP Basic with the charger's id as the user, as in OCPP's security profiles 1 and 2."""
        settings, (scheme, _, login) = self._settings, authorization.partition(" ")
        try:
            given = base64.b64decode(login, validate=True)
        except ValueError:
            return False
        named = unquote(path.rstrip("/").rpartition("/")[2]) == settings.charger_id
        return (
            named
            and scheme.lower() == "basic"
            and same_secret(given, f"{settings.charger_id}:{settings.password}")
        )

    async def converse(self, connection: ServerConnection) -> None:
        self._central = central = VERSIONS[connection.subprotocol or ""](connection, self._outlet)
        self._asked_at = -math.inf
        try:
            async for message in connection:
                try:
                    await central.route_message(message)
                except (TypeError, ValueError, LookupError, AttributeError, RecursionError):
                    self.telemetry.complain("it sent a malformed message")
        finally:
            if self._central is central:
                self._central = None

    async def _status_of(self, request: object) -> str:
        if self._central is None:
            raise LinkError("the charger is not connected")
        try:
            return str((await self._central.call(request, suppress=False)).status)
        except ConnectionClosed:
            raise LinkError("the charger has disconnected") from None
        except OCPPError as error:
            raise LinkError(f"{type(request).__name__} ended in {type(error).__name__}") from None

    async def poll(self) -> None:
        """Ask for meter values where they are slow to come, and once on each new connection."""
        telemetry, central = self.telemetry, self._central
        if central is None:
            return
        waited_s = min(telemetry.age_s("power"), time.monotonic() - self._asked_at)
        if self._asked_at == -math.inf or (
            self._outlet.transaction and waited_s > telemetry.stale_after_s / 3
        ):
            self._asked_at = time.monotonic()
            with suppress(LinkError, TimeoutError):  # A charger need not support triggers.
                await self._status_of(central.trigger())
        elif self._outlet.transaction is None:
            # An idle charger sends no meter values. The WebSocket's pings show that it is there.
            telemetry.note("power", 0.0)

    async def send(self, power_kw: float, valid_s: float) -> None:
        if self._outlet.transaction is None:
            return
        if (central := self._central) is None:
            raise LinkError("the charger is not connected")
        drawn_kw = max(-power_kw, 0.0)
        for unit in list(self._units):
            # Both versions allow one decimal.
            limit = round(drawn_kw / self._outlet.kw_per_a if unit == "A" else 1000 * drawn_kw, 1) + 0.0
            if (status := await self._status_of(central.limit(limit, unit, valid_s))) == "Accepted":
                self._units.sort(key=lambda other: other != unit)
                return
        raise LinkError(f"the charger answered {status} to a profile in {' and in '.join(self._units)}")

    async def release(self) -> None:
        if self._outlet.transaction is None:
            return  # A transaction's profile ends with it.
        if self._central is None:
            raise LinkError("the charger is not connected")
        await self._status_of(self._central.clearing())
