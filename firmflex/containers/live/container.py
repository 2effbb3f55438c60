"""The container of a live role. The market's tells the time, and every other follows it."""

import logging
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import msgspec

from firmflex.containers.live.monitor import Monitor, Status
from firmflex.containers.live.shelf import Shelf
from firmflex.errors import FirmFlexError
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.connection import Connection
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import topics
from firmflex.protocols.clock import Clock, FollowingClock

TELL_TIME_S = 5.0
CLOCK_CHANNEL = "/clock"
OFFSET = "clock offset"
# The year 3000. Dates beyond it cannot be worked with.
_LATEST = 32_503_680_000
_MOST_BYTES = 200
_log = logging.getLogger(__name__)


class Time(msgspec.Struct):
    """`id` changes whenever the market's clock may have gone back."""

    v: Literal[1]
    id: str
    now: float
    fast: bool


@dataclass(frozen=True, slots=True)
class Place:
    """Where a role runs. Without a `journal` folder it forgets all when it ends."""

    broker: BrokerAddress
    network: str
    name: str
    journal: Path | None
    shelf: Shelf
    monitor: Monitor

    @property
    def offset_s(self) -> float | None:
        """How far market time was ahead of the system's when the role last ran."""
        stored = self.shelf.read().get(OFFSET)
        return None if stored is None else float(stored)


class LiveContainer(MqttContainer):
    """Waits for its broker for as long as it takes, unless the address says how long."""

    def __init__(self, place: Place, clock: Clock, on_gone: Callable[[str], None] | None = None) -> None:
        broker, network, name = place.broker, place.network, place.name
        super().__init__(name, network, broker, on_gone=on_gone)
        self.time, self._shelf, self._kept_offset_s = clock, place.shelf, math.inf
        self._time_topic = topics.topic(network, topics.EVERYONE, topics.MARKET) + CLOCK_CHANNEL
        subscriptions = [topics.inbox(network, name)]
        subscriptions += [topics.presence(network, "+")] if on_gone else []
        subscriptions += [self._time_topic] if isinstance(clock, FollowingClock) else []
        self._will = topics.presence(network, name), topics.GONE
        patient = replace(broker, wait_s=broker.wait_s or math.inf)
        self._connection = Connection(patient, f"{network}-{name}", subscriptions, self._receive, self._will)

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != self._time_topic:
            super()._receive(topic, payload)
            return
        try:
            told = msgspec.msgpack.decode(payload[:_MOST_BYTES], type=Time)
        except (ValueError, msgspec.DecodeError) as error:
            self._drop(topic, error)
            return
        if not 0 < told.now < _LATEST:
            self._drop(topic, "that is no time")
        elif isinstance(self.time, FollowingClock):
            self.time.hear(told.id, told.now, told.fast)
            self.keep_offset(self.time.offset_s)

    def keep_offset(self, offset_s: float) -> None:
        """So that the role knows the time after a restart, even if the market is away."""
        if abs(offset_s - self._kept_offset_s) > 1:
            with suppress(FirmFlexError):  # The agents' journal reports a full disk.
                self._shelf.write({OFFSET: repr(offset_s).encode()})
                self._kept_offset_s = offset_s

    def tell_time(self, source: str, fast: bool) -> None:
        if self._connection.connected:
            self._publish(self._time_topic, msgspec.msgpack.encode(Time(1, source, self.time.now(), fast)))

    def tell_gone(self) -> None:
        self._publish(*self._will)

    def _publish(self, topic: str, payload: bytes) -> None:
        try:
            self._connection.publish(topic, payload)
        except FirmFlexError as error:
            _log.warning("%s", error)

    def status(self) -> Status:
        figures = {
            "market_time_seconds": self.time.now(),
            "sent_bytes_total": self.sent_bytes,
            "received_bytes_total": self.received_bytes,
            "dropped_messages_total": self.dropped_messages,
        }
        return Status([] if self._connection.connected else ["it has no connection to the broker"], figures)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """However the block ends, the others are told so at once."""
        await self.__aenter__()
        _log.info("The container is running.")
        try:
            yield
        finally:
            self._flush()
            self.tell_gone()
            await self.__aexit__(not self._connection.connected)
