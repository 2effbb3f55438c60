"""A mango container on one MQTT connection.

mango's own reads the sender from the payload, stops receiving after one undecodable message, and offers no
login. This one also batches all that its agents send to a container in one turn of the event loop.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextvars import Context
from typing import Any

from mango import AgentAddress
from mango.container.core import Container
from mango.util.clock import AsyncioClock

from firmflex.agents.base import PartyAgent
from firmflex.agents.market import RECORDER
from firmflex.errors import FirmFlexError
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.badge import check_badge
from firmflex.mqtt.connection import Connection
from firmflex.protocols import codec, topics
from firmflex.protocols.limits import Rate, Throttle
from firmflex.protocols.messages import Address, Message

BATCH_BYTES = 500_000
_log = logging.getLogger(__name__)


class MqttContainer(Container):  # type: ignore[misc]
    """Use it with `async with`. Messages between its own agents skip the broker.

    `rate` bounds what it takes from each other container. `on_gone` is called with the name of
    each container whose connection breaks, as far as the broker lets this one know.
    """

    def __init__(
        self,
        name: str,
        network: str,
        broker: BrokerAddress,
        rate: Rate | None = None,
        on_gone: Callable[[str], None] | None = None,
    ) -> None:
        check_badge(broker, network, name)
        super().__init__(addr=name, name=name, codec=None, clock=AsyncioClock())
        self._network, self._throttle, self._on_gone = network, Throttle(rate or Rate()), on_gone
        subscriptions = [topics.inbox(network, name)]
        if name == RECORDER.container:
            subscriptions.append(topics.inbox(network, name) + topics.REPORT)
        if on_gone:
            subscriptions.append(topics.presence(network, "+"))
        will = topics.presence(network, name), topics.GONE
        self._connection = Connection(broker, f"{network}-{name}", subscriptions, self._receive, will)
        self._outbox: dict[tuple[str, str], list[Message]] = defaultdict(list)
        self._arrived: list[tuple[str, Message]] = []
        self.sent_bytes = self.received_bytes = self.dropped_messages = 0

    def add(self, agent: PartyAgent) -> None:
        if not self.is_aid_available(agent.exchange.name):
            raise FirmFlexError(f"Container {self.name} already has an agent named {agent.exchange.name!r}.")
        self.register(agent, agent.exchange.name)

    def is_aid_available(self, aid: str) -> bool:
        # mango's own check copies all names on each call, and reserves those like "agent7".
        return aid not in self._agents

    def post(self, container: str, message: Message) -> None:
        if container == self.name:
            self._hand_over(container, message)
            return
        if not self._outbox:
            asyncio.get_running_loop().call_soon(self._flush)
        # Reports have a topic of their own, so that a broker can let devices reach the recorder alone.
        reports = container == RECORDER.container and message.to == [RECORDER.agent]
        self._outbox[container, topics.REPORT if reports else ""].append(message)

    async def send_message(
        self, content: Message, receiver_addr: AgentAddress, sender_id: str | None = None, **_: Any
    ) -> bool:
        """mango's way to send. The message itself names its sender and its receivers in that container."""
        self.post(receiver_addr.protocol_addr, content)
        return True

    def _flush(self) -> None:
        outbox, self._outbox = self._outbox, defaultdict(list)
        for (container, channel), messages in outbox.items():
            topic = topics.topic(self._network, container, self.name) + channel
            try:
                for payload in codec.encode(messages, BATCH_BYTES):
                    self._connection.publish(topic, payload)
                    self.sent_bytes += len(payload)
            except FirmFlexError as error:
                _log.error("Container %s cannot send to %s: %s", self.name, container, error)

    def _receive(self, topic: str, payload: bytes) -> None:
        self.received_bytes += len(payload)
        container, now_s = topics.sender_of(topic), time.monotonic()
        if container is not None and topic == topics.presence(self._network, container):
            if self._on_gone and payload == topics.GONE and container != self.name:
                self._on_gone(container)
        elif container is None or container == self.name:
            self._drop(topic, "no other container can have that name")
        elif not self._throttle.admits(container, now_s):
            self._drop(topic, "its sender is over the rate limit")
        else:
            began_s = time.thread_time()
            count = self._unpack(container, topic, payload)
            self._throttle.book(container, now_s, count, len(payload), time.thread_time() - began_s)

    def _unpack(self, container: str, topic: str, payload: bytes) -> int:
        """Returns the number of messages, good or bad."""
        count, reports = 0, topic == topics.topic(self._network, self.name, container) + topics.REPORT
        for message in codec.decode(payload):
            count += 1
            if isinstance(message, codec.Undecodable):
                self._drop(topic, message)
                if message.stand_in and not reports:
                    self._hand_over(container, message.stand_in)
            elif reports and not (message.reply and message.to == [RECORDER.agent]):
                self._drop(topic, "it is no reply to the recorder")
            else:
                self._hand_over(container, message)
        return count

    def _drop(self, topic: str, why: object) -> None:
        self.dropped_messages += 1
        # Powers of two only, so that a flood of rubbish cannot fill the log.
        if self.dropped_messages.bit_count() == 1:
            _log.warning("Dropped message %d, on %r: %.200s", self.dropped_messages, topic, why)

    def _hand_over(self, container: str, message: Message) -> None:
        if not self._arrived:
            # An empty context, so that no receiver seems to work on the sender's behalf.
            asyncio.get_running_loop().call_soon(self._dispatch, context=Context())
        self._arrived.append((container, message))

    def _dispatch(self) -> None:
        """Serve all agents in one turn. Waking each one's own inbox task costs more than most handlers."""
        if not self.ready or not self.running:
            return
        arrived, self._arrived = self._arrived, []
        for container, message in arrived:
            meta = {"sender": Address(message.sender, container)}
            for name in message.to if len(message.to) == 1 else dict.fromkeys(message.to):
                if (agent := self._agents.get(name)) is not None:
                    agent._dispatch_message(message, meta)

    async def __aenter__(self) -> "MqttContainer":
        await self._connection.start()
        await self.start()
        self.on_ready()
        asyncio.get_running_loop().call_soon(self._dispatch, context=Context())
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            self._flush()
            await self.shutdown()
        finally:
            self._outbox.clear()
            await self._connection.stop(flush_s=0.0 if failure else 10.0)
