"""A mango container on one MQTT connection.

mango's own reads the sender from the payload, stops receiving after one undecodable message, and offers no
login. This one also batches all that its agents send to a container in one turn of the event loop.
"""

import asyncio
import logging
from collections import defaultdict
from typing import Any

from mango import AgentAddress
from mango.container.core import Container
from mango.util.clock import AsyncioClock

from firmflex.agents.base import PartyAgent
from firmflex.containers.connection import BrokerAddress, Connection
from firmflex.errors import FirmFlexError
from firmflex.protocols import codec, topics
from firmflex.protocols.messages import Address, Message

BATCH_BYTES = 500_000
_log = logging.getLogger(__name__)


class MqttContainer(Container):  # type: ignore[misc]
    """Use it with `async with`. Messages between its own agents skip the broker."""

    def __init__(self, name: str, network: str, broker: BrokerAddress) -> None:
        super().__init__(addr=name, name=name, codec=None, clock=AsyncioClock())
        self._network = network
        self._connection = Connection(
            broker, f"{network}-{name}", [topics.inbox(network, name)], self._receive
        )
        self._outbox: dict[str, list[Message]] = defaultdict(list)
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
        self._outbox[container].append(message)

    async def send_message(
        self, content: Message, receiver_addr: AgentAddress, sender_id: str | None = None, **_: Any
    ) -> bool:
        """mango's way to send. The message itself names its sender and its receivers in that container."""
        self.post(receiver_addr.protocol_addr, content)
        return True

    def _flush(self) -> None:
        outbox, self._outbox = self._outbox, defaultdict(list)
        for container, messages in outbox.items():
            try:
                for payload in codec.encode(messages, BATCH_BYTES):
                    self._connection.publish(topics.topic(self._network, container, self.name), payload)
                    self.sent_bytes += len(payload)
            except FirmFlexError as error:
                _log.error("Container %s cannot send to %s: %s", self.name, container, error)

    def _receive(self, topic: str, payload: bytes) -> None:
        self.received_bytes += len(payload)
        if (container := topics.sender_of(topic)) is None or container == self.name:
            self._drop(topic, "no other container can have that name")
            return
        for message in codec.decode(payload):
            if isinstance(message, codec.Undecodable):
                self._drop(topic, message)
            else:
                self._hand_over(container, message)

    def _drop(self, topic: str, why: object) -> None:
        self.dropped_messages += 1
        # Powers of two only, so that a flood of rubbish cannot fill the log.
        if self.dropped_messages.bit_count() == 1:
            _log.warning("Dropped message %d, on %r: %.200s", self.dropped_messages, topic, why)

    def _hand_over(self, container: str, message: Message) -> None:
        letter = 0, message, {"sender": Address(message.sender, container)}
        for name in message.to:
            if (agent := self._agents.get(name)) is not None:
                agent.inbox.put_nowait(letter)

    async def __aenter__(self) -> "MqttContainer":
        await self._connection.start()
        await self.start()
        self.on_ready()
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        try:
            self._flush()
            await self.shutdown()
        finally:
            self._outbox.clear()
            await self._connection.stop(flush_s=0.0 if failure else 10.0)
