"""The WebSocket server that an OCPP charger or an S2 device connects to."""

import hmac
import logging
import ssl
from abc import abstractmethod
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING

from firmflex.connectors.fields import within
from firmflex.connectors.link import Link
from firmflex.connectors.telemetry import Telemetry
from firmflex.errors import InputError, Problem

if TYPE_CHECKING:
    from websockets.asyncio.server import ServerConnection
    from websockets.http11 import Request, Response

LOOPBACK = "127.0.0.1"
MOST_MESSAGE_BYTES = 1_000_000
_log = logging.getLogger(__name__)
# At lower levels the library logs the headers, which hold the login.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.WARNING)


@dataclass(frozen=True, kw_only=True)
class Listener:
    """With `certificate` and `key` it speaks TLS. Port 0 lets the system choose."""

    listen: str = LOOPBACK
    port: int = within(9000, 0, 65535)
    certificate: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        if self.key and not self.certificate:
            raise ValueError("key is given without a certificate", "Give both for TLS, or neither")

    def tls(self) -> ssl.SSLContext | None:
        if self.certificate is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            cause = f"it cannot be used with its key ({error})"
            raise InputError(Problem(self.certificate.name, cause, "Give unencrypted PEM files")) from None
        return context


def same_secret(given: str | bytes, known: str) -> bool:
    return hmac.compare_digest(
        given if isinstance(given, bytes) else given.encode(errors="replace"), known.encode()
    )


class ListeningLink(Link):
    """Serves one device. A new connection replaces the one before, which may be dead without knowing."""

    subprotocols: tuple[str, ...] = ()

    def __init__(self, listener: Listener, telemetry: Telemetry) -> None:
        self._listener, self.telemetry = listener, telemetry
        self._connection: ServerConnection | None = None
        self.port = listener.port

    @abstractmethod
    def admits(self, path: str, authorization: str) -> bool: ...

    @abstractmethod
    async def converse(self, connection: "ServerConnection") -> None:
        """Handle a connection's messages until it closes."""

    async def start(self) -> None:
        from websockets.asyncio.server import serve
        from websockets.typing import Subprotocol

        listener = self._listener
        try:
            self._server = await serve(
                self._serve,
                listener.listen,
                listener.port,
                ssl=listener.tls(),
                subprotocols=[Subprotocol(name) for name in self.subprotocols] or None,
                process_request=self._screen,
                max_size=MOST_MESSAGE_BYTES,
                close_timeout=2,
                logger=_library_log,
            )
        except OSError as error:
            place = f"connector on {listener.listen}, port {listener.port}"
            problem = Problem(
                place, f"it cannot listen there ({error.strerror})", "Choose another port or address"
            )
            raise InputError(problem) from None
        self.port = next(iter(self._server.sockets)).getsockname()[1]
        self.telemetry.complain(f"nothing has connected to {listener.listen}, port {self.port}")

    def _screen(self, connection: "ServerConnection", request: "Request") -> "Response | None":
        if self.admits(request.path, "".join(request.headers.get_all("Authorization")[:1])):
            return None
        self.telemetry.complain("a connection was turned away for a wrong name or login")
        _log.warning("A connection from %s has a wrong name or login.", connection.remote_address[0])
        return connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong name or login.\n")

    async def _serve(self, connection: "ServerConnection") -> None:
        from websockets.exceptions import ConnectionClosed

        earlier, self._connection = self._connection, connection
        if earlier:
            earlier.transport.abort()
        self.telemetry.lose("it has connected, but reported nothing yet")
        try:
            await self.converse(connection)
        except ConnectionClosed:
            pass
        finally:
            if self._connection is connection:
                self._connection = None
                self.telemetry.lose("it has disconnected")

    async def stop(self) -> None:
        self._server.close()
        await self._server.wait_closed()
