"""Containers that hand their messages to each other within one process, with no broker and no encoding."""

import asyncio
from contextlib import AsyncExitStack
from typing import cast

from mango.container.core import Container
from mango.util.clock import AsyncioClock

from firmflex.agents.base import PartyAgent
from firmflex.agents.device import DeviceAgent
from firmflex.agents.market import MARKET
from firmflex.aggregation.assemble import Method
from firmflex.arrays import FloatArray
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.roles import MarketRole, add_aggregator, add_devices
from firmflex.mqtt.container import MqttContainer
from firmflex.outcome import Outcome
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.messages import Address, Message
from firmflex.scenario import Scenario


class MemoryContainer(Container):  # type: ignore[misc]
    """Containers reach each other if they share a `network`, the agents by their address."""

    def __init__(self, name: str, network: dict[Address, PartyAgent]) -> None:
        super().__init__(addr=name, name=name, codec=None, clock=AsyncioClock())
        self._network = network

    def add(self, agent: PartyAgent) -> None:
        self.register(agent, agent.exchange.name)

    def register(self, agent: PartyAgent, suggested_aid: str) -> None:
        self._network[Address(suggested_aid, self.name)] = agent
        super().register(agent, suggested_aid)

    def post(self, container: str, message: Message) -> None:
        meta = {"sender": Address(message.sender, self.name)}
        for name in message.to:
            if (agent := self._network.get(Address(name, container))) is not None:
                asyncio.get_running_loop().call_soon(agent.handle_message, message, meta)

    async def send_message(self, content: Message, receiver_addr: object, **_: object) -> bool:
        raise NotImplementedError("agents send through `post`")


async def play_in_memory(scenario: Scenario, traded: Scenario) -> tuple[Outcome, list[FloatArray]]:
    """The outcome of `traded`, and each device agent's states at its end.

    The devices plan over `scenario`, whose horizon may reach further.
    """
    layout = Layout.of(scenario, 1)
    network: dict[Address, PartyAgent] = {}
    names = AGGREGATOR.container, MARKET.container, device_container(0)
    # The roles use no more of a container than its name, `add` and `post`.
    aggregator, market, devices = (cast(MqttContainer, MemoryContainer(name, network)) for name in names)
    async with AsyncExitStack() as stack:
        for container in (aggregator, market, devices):
            await container.start()
            stack.push_async_callback(container.shutdown)
        add_aggregator(aggregator, layout, Policy.of(scenario, Method.OPTIMAL))
        role = MarketRole(market, traded, layout)
        warnings = add_devices(devices, scenario, layout)
        for container in (aggregator, market, devices):
            container.on_ready()
        outcome = await role.play(warnings, None)
    return outcome, [_state_kwh(network[agent], traded.horizon.steps.stop) for agent in layout.rows]


def _state_kwh(agent: PartyAgent, step: int) -> FloatArray:
    assert isinstance(agent, DeviceAgent)
    measured = agent.side._connector.read(step)
    assert measured is not None
    return measured.state_kwh
