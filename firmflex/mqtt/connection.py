"""One MQTT connection, for use from asyncio.

paho's own thread serves the socket, so the connection outlives an event loop that is busy computing.
"""

import asyncio
import logging
import re
import socket
import ssl
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeVar

from paho.mqtt.client import Client, MQTTMessage, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.tls import client_context, private_client_id
from firmflex.protocols.limits import MAX_PAYLOAD_BYTES

MAX_BACKLOG_BYTES = 512_000_000
MAX_UNSENT_MESSAGES = 60_000  # MQTT has 65,535 packet ids.
MAX_UNREAD_MESSAGES = 500_000
START_TIMEOUT_S = 10.0
# A broker allows half as long again, which is how long compiled code may hold the interpreter lock.
KEEPALIVE_S = 180

# Brokers hang up on these characters or read them as wildcards, and paho would resend such a message forever.
_UNSAFE_IN_TOPIC = re.compile(r"[\s\x00-\x1f\x7f-\x9f+#*>]")
_CERTIFICATE_ALERT = re.compile(r"(?<=_ALERT_)(UNKNOWN_CA|DECRYPT_ERROR|\w*CERTIFICATE\w*)")
_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")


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
    `will` is a topic and a payload that the broker publishes if the connection ends without `stop`.
    """

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self._address, self._will = address, will
        self._client_id = client_id
        self._subscriptions = tuple(subscriptions)
        self._on_message = on_message
        self._client: Client | None = None
        self._unsent: _Backlog[None] = _Backlog(MAX_UNSENT_MESSAGES)
        self._unread: _Backlog[tuple[str, bytes]] = _Backlog(MAX_UNREAD_MESSAGES)
        self._delivery_due = False
        self._dropping = False
        self._trouble: Problem | None = None

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.is_connected()

    async def start(self) -> None:
        """Connect and subscribe. Raises `InputError` where the broker refuses or is out of reach.

        While it is out of reach, this tries again with back-off for the address's `wait_s`.
        """
        if self._client is not None:
            raise RuntimeError("The connection is already started.")
        self._loop = asyncio.get_running_loop()
        self._started: asyncio.Future[Problem | None] = self._loop.create_future()
        self._client = self._new_client()
        self._client.connect_async(self._address.host, self._address.port, KEEPALIVE_S)
        self._client.loop_start()
        self._trouble, self._patient_until = None, self._loop.time() + self._address.wait_s
        timer = self._loop.call_later(self._address.wait_s + START_TIMEOUT_S, self._give_up)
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
        context = client_context(self._address) if self._address.tls else None
        client_id = private_client_id(self._address, self._client_id)
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv311)
        if context:
            client.tls_set_context(context)
            client.on_log = self._logged
        if self._will:
            client.will_set(*self._will, qos=1)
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

    def _give_up(self) -> None:
        cause = f"no MQTT answer within {self._address.wait_s + START_TIMEOUT_S:g} s"
        self._settle(self._trouble or self._problem(cause, "Check the host and the port"), passing=False)

    def _settle(self, problem: Problem | None, passing: bool) -> None:
        """The first outcome that is not waited out decides `start`. Other trouble is logged once."""
        if not self._started.done() and not (passing and self._loop.time() < self._patient_until):
            self._started.set_result(problem)
        elif self._client and problem and problem != self._trouble and not self._start_failed():
            _log.warning("%s: %s. Trying again.", problem.place, problem.cause)
        self._trouble = problem

    def _start_failed(self) -> bool:
        return self._started.done() and (self._started.cancelled() or self._started.result() is not None)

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

    def _report(self, problem: Problem | None, passing: bool = False) -> None:
        self._loop.call_soon_threadsafe(self._settle, problem, passing)

    def _logged(self, _client: Client, _data: Any, _level: int, text: str) -> None:
        # In TLS 1.3 a broker refuses a certificate after the handshake, and paho tells of it only here.
        if alert := _CERTIFICATE_ALERT.search(text):
            cause = f"it refused this client's certificate ({alert[0].lower().replace('_', ' ')})"
            self._report(self._problem(cause, "Add ?credentials=DIR with a valid one from its authority"))

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        client.on_log = None
        if reason.is_failure:
            problem = self._problem(f"it refused the login ({reason})", "Check the user and the password")
            self._report(problem, passing=reason == "Server unavailable")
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
        if isinstance(error := sys.exception(), ssl.SSLCertVerificationError):
            cause = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
            self._report(self._problem(cause, "Use a host name that it lists, and its authority's ca.crt"))
        else:
            remedy = (
                f"Start it, or check the host and the port{', and that it speaks TLS' * self._address.tls}"
            )
            self._report(self._problem(f"it cannot be reached ({error})", remedy), passing=True)

    def _disconnected(self, *_: Any) -> None:
        remedy = "Check the credentials" if self._address.tls else "Check that this port speaks plain MQTT"
        self._report(self._problem("the connection was closed", remedy), passing=True)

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
