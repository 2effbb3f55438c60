"""Seeded delay and loss of the messages between containers."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols.messages import Message


@dataclass
class Faults:
    """Each message is lost with the chance `loss`, or else held for up to `delay_s` of real time.

    Its fate follows from the seed, who sends what to whom, and which try it is. So the same exchanges lose
    the same tries in every run, however the machine's timing orders them. `lost` names each lost message.
    """

    seed: int = 0
    loss: float = 0.0
    delay_s: float = 0.0
    lost: list[str] = field(default_factory=list)
    _numbers: dict[str, dict[int, int]] = field(default_factory=dict, repr=False)
    _tries: Counter[str] = field(default_factory=Counter, repr=False)

    def __post_init__(self) -> None:
        if not (0 <= self.loss <= 1 and self.delay_s >= 0):
            raise ValueError("loss runs from 0 to 1, and delay_s from 0 up")

    def delay_of(self, origin: str, container: str, receiver: str, message: Message) -> float | None:
        """None where the message is lost."""
        route = f"{type(message.body).__name__} from {origin}/{message.sender} to {container}/{receiver}"
        # Ids start from the wall clock, so they are replaced by their order.
        numbers = self._numbers.setdefault(route, {})
        name = f"{route}, number {numbers.setdefault(message.id, len(numbers) + 1)}"
        self._tries[name] += 1
        name += f", try {self._tries[name]}"
        chance = random.Random(f"{self.seed} {name}")
        if chance.random() < self.loss:
            self.lost.append(name)
            return None
        return chance.random() * self.delay_s


class FaultyContainer(MqttContainer):
    """Asks `faults` anew for each message, so that a test can change them as it goes."""

    def __init__(self, name: str, network: str, broker: BrokerAddress, faults: Callable[[], Faults]) -> None:
        super().__init__(name, network, broker)
        self._faults = faults
        self._held: set[asyncio.Task[None]] = set()

    def post(self, container: str, message: Message) -> None:
        if container == self.name:
            super().post(container, message)
            return
        for receiver in message.to:
            delay_s = self._faults().delay_of(self.name, container, receiver, message)
            if delay_s is not None:
                task = asyncio.create_task(
                    self._post_later(delay_s, container, replace(message, to=[receiver]))
                )
                self._held.add(task)
                task.add_done_callback(self._held.discard)

    async def _post_later(self, delay_s: float, container: str, message: Message) -> None:
        await asyncio.sleep(delay_s)
        super().post(container, message)

    async def shutdown(self) -> None:
        await super().shutdown()
        for task in self._held:
            task.cancel()
