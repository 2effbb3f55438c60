"""One MQTT connection, for use from asyncio.

paho's own thread serves the socket, so the connection outlives an event loop that is busy computing.
"""

import asyncio
import logging
import re
import socket
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from firmflex.errors import FirmFlexError, InputError, Problem

MAX_PAYLOAD_BYTES = 64_000_000
MAX_BACKLOG_BYTES = 512_000_000
MAX_UNSENT_MESSAGES = 60_000  # MQTT has 65,535 packet ids.
MAX_UNREAD_MESSAGES = 500_000
START_TIMEOUT_S = 10.0
# A broker allows half as long again, which is how long compiled code may hold the interpreter lock.
KEEPALIVE_S = 180

# Brokers hang up on these characters or read them as wildcards, and paho would resend such a message forever.
_UNSAFE_IN_TOPIC = re.compile(r"[\s\x00-\x1f\x7f-\x9f+#*>]")
_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    """Where a broker listens, and the login. Neither `str` nor `repr` shows the password."""

    host: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read `mqtt://[USER[:PASSWORD]@]HOST[:PORT]`. Errors never quote it, as it may hold a password."""

        def refusal(cause: str) -> InputError:
            remedy = "Write mqtt://HOST:PORT or mqtt://USER:PASSWORD@HOST:PORT, with the login URL-encoded"
            return InputError(Problem("broker address", cause, remedy))

        try:
            parts = urlsplit(url)
            port = 1883 if parts.port is None else parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise refusal("the host or the port is not valid") from None
        if parts.scheme != "mqtt":
            raise refusal("it does not start with mqtt://")
        if not parts.hostname or port == 0:
            raise refusal("the host or the port is not valid")
        if parts.path.strip("/") or parts.query or parts.fragment:
            raise refusal("something follows the host and port")
        if parts.password and not parts.username:
            raise refusal("it has a password but no user")
        username, password = (unquote(text) if text else None for text in (parts.username, parts.password))
        return cls(parts.hostname, port, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt://{f'{self.username}@' if self.username else ''}{host}:{self.port}"


class _Backlog(Generic[_Item]):
    """A queue bounded in count and bytes. One thread adds and one takes, so it needs no lock."""

    def __init__(self, most_items: int) -> None:
        self._most_items = most_items
        self._items: deque[tuple[_Item, int]] = deque()
        self._added_bytes = self._taken_bytes = 0

    def __len__(self) -> int:
        return len(self._items)

    def add(self, item: _Item, size_bytes: int) -> bool:
        """Returns False, and adds nothing, where the queue is full."""
        held_bytes = self._added_bytes - self._taken_bytes
        if len(self) >= self._most_items or held_bytes + size_bytes > MAX_BACKLOG_BYTES:
            return False
        self._added_bytes += size_bytes
        self._items.append((item, size_bytes))
        return True

    def take(self) -> _Item:
        item, size_bytes = self._items.popleft()
        self._taken_bytes += size_bytes
        return item


class Connection:
    """MQTT 3.1.1 at QoS 1, without retained messages. `on_message` runs on the loop that started it.

    After a break it reconnects, subscribes again and resends what the broker had not acknowledged, so a
    message can arrive twice. What others publish during the break does not arrive.
    """

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
    ) -> None:
        self._address = address
        self._client_id = client_id
        self._subscriptions = tuple(subscriptions)
        self._on_message = on_message
        self._client: Client | None = None
        self._unsent: _Backlog[None] = _Backlog(MAX_UNSENT_MESSAGES)
        self._unread: _Backlog[tuple[str, bytes]] = _Backlog(MAX_UNREAD_MESSAGES)
        self._delivery_due = False
        self._dropping = False
        self._trouble: Problem | None = None

    async def start(self) -> None:
        """Connect and subscribe. Raises `InputError` where the broker is out of reach or refuses."""
        if self._client is not None:
            raise RuntimeError("The connection is already started.")
        self._loop = asyncio.get_running_loop()
        self._started: asyncio.Future[Problem | None] = self._loop.create_future()
        self._client = self._new_client()
        self._client.connect_async(self._address.host, self._address.port, KEEPALIVE_S)
        self._client.loop_start()
        silence = self._problem(f"no MQTT answer within {START_TIMEOUT_S:g} s", "Check the host and the port")
        timer = self._loop.call_later(START_TIMEOUT_S, self._settle, silence)
        try:
            if problem := await self._started:
                raise InputError(problem)
        except BaseException:
            await self.stop(flush_s=0)
            raise
        finally:
            timer.cancel()

    def publish(self, topic: str, payload: bytes) -> None:
        """Queue a message and return at once. Raises `FirmFlexError` where it can never be sent or queued."""
        if self._client is None:
            raise FirmFlexError(f"The connection to {self._address} is not open.")
        if not 0 < len(topic.encode()) <= 1024 or _UNSAFE_IN_TOPIC.search(topic):
            raise FirmFlexError(f"The topic {topic!r} is empty, too long, or holds a space or a wildcard.")
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise FirmFlexError(f"A message of {len(payload):,} bytes is over {MAX_PAYLOAD_BYTES:,} bytes.")
        if not self._unsent.add(None, len(payload)):
            raise FirmFlexError(f"{len(self._unsent):,} messages already wait for {self._address}.")
        # paho refuses a packet id that is still in use, and takes the next one on the next try.
        while self._client.publish(topic, payload, qos=1).rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            pass

    async def stop(self, flush_s: float = 10.0) -> None:
        """Wait up to `flush_s` for the broker to acknowledge what is queued, then disconnect."""
        client, self._client = self._client, None
        if client is None:
            return
        deadline = self._loop.time() + flush_s
        try:
            while self._unsent and self._loop.time() < deadline:  # noqa: ASYNC110 (another thread empties it)
                await asyncio.sleep(0.002)
        finally:
            if self._unsent:
                _log.warning("%d messages were not acknowledged by %s.", len(self._unsent), self._address)
                self._unsent = _Backlog(MAX_UNSENT_MESSAGES)
            await self._close(client)

    async def _close(self, client: Client) -> None:
        client.disconnect()
        ended = self._loop.run_in_executor(None, _join, client)
        while not (await asyncio.wait([ended], timeout=0.5))[0]:
            # A broker that has stopped reading would hold the thread until the keep-alive runs out.
            if isinstance(stream := client.socket(), socket.socket):
                with suppress(OSError):
                    stream.shutdown(socket.SHUT_RDWR)

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, protocol=MQTTv311)
        if self._address.username is not None:
            client.username_pw_set(self._address.username, self._address.password)
        client.reconnect_delay_set(0.1, 5)  # type: ignore[arg-type]
        client.suppress_exceptions = True
        client.on_socket_open = _send_without_delay
        client.on_connect = self._connected
        client.on_connect_fail = self._unreachable
        client.on_disconnect = self._disconnected
        client.on_subscribe = self._subscribed
        client.on_publish = self._acknowledged
        client.on_message = self._received
        return client

    def _problem(self, cause: str, remedy: str) -> Problem:
        return Problem(f"broker {self._address}", cause, remedy)

    def _settle(self, problem: Problem | None) -> None:
        """The first outcome decides `start`. Later trouble is logged while paho keeps trying."""
        if not self._started.done():
            self._started.set_result(problem)
        elif self._client and not self._started.cancelled() and not self._started.result():
            if problem and problem != self._trouble:
                _log.warning("%s: %s.", problem.place, problem.cause)
            self._trouble = problem

    def _deliver(self) -> None:
        self._delivery_due = False
        for _ in range(len(self._unread)):
            topic, payload = self._unread.take()
            try:
                if self._client is not None:
                    self._on_message(topic, payload)
            except Exception:
                _log.exception("Handling a message on %r failed.", topic)

    # paho calls the methods below on its own thread.

    def _report(self, problem: Problem | None) -> None:
        self._loop.call_soon_threadsafe(self._settle, problem)

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._report(self._problem(f"it refused the login ({reason})", "Check the user and the password"))
        elif self._subscriptions:
            client.subscribe([(topic, 1) for topic in self._subscriptions])
        else:
            self._report(None)

    def _subscribed(
        self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _more: Any
    ) -> None:
        answers = zip(self._subscriptions, reasons, strict=True)
        refused = ", ".join(topic for topic, reason in answers if reason.is_failure)
        problem = self._problem(f"it refused the subscription to {refused}", "Check the user's rights")
        self._report(problem if refused else None)

    def _unreachable(self, *_: Any) -> None:
        # paho passes no error, but calls this while it handles one.
        cause = f"it cannot be reached ({sys.exception()})"
        self._report(self._problem(cause, "Start it, or check the host and the port"))

    def _disconnected(self, *_: Any) -> None:
        self._report(self._problem("the connection was closed", "Check that this port speaks plain MQTT"))

    def _acknowledged(self, *_: Any) -> None:
        self._unsent.take()

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain:
            return
        was_dropping = self._dropping
        self._dropping = not self._unread.add((message.topic, bytes(message.payload)), len(message.payload))
        if self._dropping and not was_dropping:
            _log.error(
                "%d messages wait unread; new ones are dropped until there is room.", len(self._unread)
            )
        if not self._delivery_due:
            self._delivery_due = True
            self._loop.call_soon_threadsafe(self._deliver)


def _send_without_delay(_client: Client, _data: Any, stream: Any) -> None:
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _join(client: Client) -> None:
    # paho forgets its thread when that ends, which can happen in the middle of `loop_stop`.
    with suppress(AttributeError):
        client.loop_stop()
