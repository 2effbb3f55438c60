"""A connection to a device's own broker.

Unlike the agents' connection it queues nothing, since a command that waited out an outage would be stale.
"""

import asyncio
import secrets
import ssl
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from firmflex.connectors.fields import secret, within
from firmflex.connectors.link import LinkError
from firmflex.errors import InputError, Problem

# A broker sends the last will of a silent client after half as long again.
KEEPALIVE_S = 30


@dataclass(frozen=True, kw_only=True)
class BrokerLogin:
    host: str
    port: int = within(1883, 1, 65535)
    username: str | None = None
    password: str | None = secret()
    tls: bool = False
    ca_file: Path | None = None


class PlainClient:
    """Connects in the background and keeps trying. Both callbacks run on the event loop.

    `on_message` gets the topic, the payload and whether the broker had retained it. `on_change` gets what is
    wrong with the connection, or None once it stands.
    """

    def __init__(
        self,
        login: BrokerLogin,
        topics: Iterable[str] = (),
        on_message: Callable[[str, bytes, bool], None] = lambda *_: None,
        on_change: Callable[[str | None], None] = lambda _: None,
    ) -> None:
        self._login, self._topics = login, sorted(set(topics))
        self._on_message, self._on_change = on_message, on_change
        self._client = Client(CallbackAPIVersion.VERSION2, f"firmflex-{secrets.token_hex(6)}")
        self._refused = False

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def start(self, will: tuple[str, str] | None = None) -> None:
        login, client, self._loop = self._login, self._client, asyncio.get_running_loop()
        if login.username is not None:
            client.username_pw_set(login.username, login.password)
        if login.tls or login.ca_file:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=login.ca_file))
            except OSError as error:
                raise InputError(
                    Problem("ca_file", f"it cannot be read ({error})", "Give a PEM file")
                ) from None
        if will:
            client.will_set(*will)
        client.reconnect_delay_set(0.1, 5)  # type: ignore[arg-type]
        client.suppress_exceptions = True
        client.on_connect, client.on_message = self._connected, self._received
        client.on_connect_fail = lambda *_: self._change("cannot be reached")
        client.on_disconnect = lambda *_: None if self._refused else self._change("closed the connection")
        client.connect_async(login.host, login.port, KEEPALIVE_S)
        client.loop_start()

    def _change(self, fault: str | None) -> None:
        where = f"the broker at {self._login.host}, port {self._login.port}"
        self._loop.call_soon_threadsafe(self._on_change, fault and f"{where} {fault}")

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        self._refused = reason.is_failure
        if self._topics and not self._refused:
            client.subscribe([(topic, 0) for topic in self._topics])
        self._change(f"refused the login ({reason})" if self._refused else None)

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._loop.call_soon_threadsafe(
            self._on_message, message.topic, bytes(message.payload), bool(message.retain)
        )

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        if not self.connected or self._client.publish(topic, payload, retain=retain).rc:
            raise LinkError(f"there is no connection to the broker at {self._login.host}")

    async def stop(self) -> None:
        """What was published before goes out first, and the last will is not sent."""
        self._client.disconnect()
        # paho forgets its thread when that ends, which can happen in the middle of `loop_stop`.
        with suppress(AttributeError):
            await asyncio.to_thread(self._client.loop_stop)
        # paho closes its sockets only when the client is collected, which these cycles would put off.
        client = self._client
        client.on_connect = client.on_message = client.on_connect_fail = client.on_disconnect = None
        self._client = Client(CallbackAPIVersion.VERSION2)
