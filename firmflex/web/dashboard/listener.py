"""Follow a live pool by listening to its aggregator's traffic. Nothing is ever published."""

import asyncio
import logging
import secrets
import threading
import time
from datetime import date

from firmflex.containers.layout import AGGREGATOR, Layout
from firmflex.errors import Problem
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.connection import Connection
from firmflex.protocols import codec, topics
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_SECONDS
from firmflex.web.dashboard.heard_day import HeardDay, Names
from firmflex.web.dashboard.hearing import Hearing
from firmflex.web.dashboard.picture import Picture
from firmflex.web.dashboard.sources import State

# An aggregator that delivers is asked in every step.
QUIET_S = STEP_SECONDS + 120
# How long a network may be silent before an earlier one that still talks is followed again.
LOYAL_S = 60
_log = logging.getLogger(__name__)


class _Ear(Connection):
    @property
    def trouble(self) -> Problem | None:
        return self._trouble


class Listener:
    """Without a `network` it follows the one that it heard of last. A `scenario` lends names and types."""

    def __init__(
        self,
        broker: BrokerAddress,
        timezone: str,
        scenario: Scenario | None = None,
        network: str | None = None,
        aggregator: str = AGGREGATOR.container,
    ) -> None:
        self._broker, self._timezone, self._aggregator = broker, timezone, aggregator
        self._title, self._names = (scenario.title, _names(scenario)) if scenario else ("", {})
        heard = [topics.topic(network or "+", *ends) for ends in ((aggregator, "+"), ("+", aggregator))]
        self._ear = _Ear(broker, f"dashboard-{secrets.token_hex(4)}", heard, self._receive)
        self._network, self._earlier_networks = network, set[str | None]()
        self._hearing, self._heard_at, self._gone = Hearing(timezone), time.monotonic(), False
        self._followed_at = self._heard_at
        self._pictures: dict[int, Picture] = {}
        self._dropped = self.revision = 0
        self.listening = threading.Event()

    async def follow(self) -> None:
        await self._ear.start()
        self.listening.set()
        try:
            was_cut = False
            while True:
                await asyncio.sleep(0.05)
                if (cut := self._ear.trouble is not None) and not was_cut:
                    self._hearing.alarm(
                        "The dashboard lost the broker. What was said meanwhile is not shown."
                    )
                    self._changed()
                was_cut = cut
        finally:
            await self._ear.stop(flush_s=0)

    def status(self) -> tuple[State, str]:
        if trouble := self._ear.trouble:
            return State.DISCONNECTED, f"No link to the broker {self._broker}: {trouble.cause}. Trying again."
        if not self.listening.is_set():
            return State.LOADING, f"Connecting to the broker {self._broker}."
        if self._gone:
            return State.DISCONNECTED, "The aggregator has left the broker."
        if not self._hearing.days:
            return State.WAITING, "Connected. Nothing is shown until the aggregator plans a day or is called."
        if (quiet_s := time.monotonic() - self._heard_at) > QUIET_S:
            return State.WAITING, f"The aggregator has said nothing for {quiet_s // 60:.0f} minutes."
        return State.LIVE, ""

    def days(self) -> list[date]:
        return [day.date for day in self._hearing.days]

    def picture(self, day: date | None) -> Picture:
        days, now = self._hearing.days, self._hearing.now
        wanted = (one for one in days if (one.date == day if day else now < one.steps.stop))
        return self._picture(next(wanted, days[-1]))

    def _picture(self, day: HeardDay) -> Picture:
        if day.steps.start not in self._pictures:
            title = self._title or f"Network {self._network}"
            self._pictures[day.steps.start] = day.picture(title, self._names, self._hearing.now)
        return self._pictures[day.steps.start]

    def _changed(self) -> None:
        self.revision += 1
        self._pictures.clear()

    def _receive(self, topic: str, payload: bytes) -> None:
        _, network, receiver, sender = topic.split("/")
        if receiver == topics.PRESENCE:
            self._gone |= network == self._network and payload == topics.GONE
            return
        if network in self._earlier_networks and time.monotonic() < self._followed_at + LOYAL_S:
            return
        for message in codec.decode(payload):
            if isinstance(message, codec.Undecodable):
                self._drop(topic, message)
                continue
            if network != self._network:
                self._earlier_networks.add(self._network)
                self._earlier_networks.discard(network)
                self._network, self._hearing = network, Hearing(self._timezone)
            self._followed_at = time.monotonic()
            try:
                if sender == self._aggregator:
                    self._heard_at, self._gone = time.monotonic(), False
                    self._hearing.sent(receiver, message)
                else:
                    self._hearing.received(sender, message)
            except (ValueError, OverflowError, OSError) as error:
                self._drop(topic, error)
        self._changed()

    def _drop(self, topic: str, why: Exception) -> None:
        self._dropped += 1
        if self._dropped.bit_count() == 1:
            _log.warning("The dashboard dropped message %d, on %r: %.200s", self._dropped, topic, why)


def _names(scenario: Scenario) -> Names:
    layout, devices = Layout.of(scenario, 1), scenario.devices
    names = {
        address.agent: [(devices[row].id, devices[row].type) for row in rows]
        for address, rows in layout.rows.items()
    }
    return names | {address.agent: [(address.agent, "site")] for address in layout.sites}
