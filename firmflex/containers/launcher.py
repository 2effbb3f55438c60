"""Play a scenario on this machine: a container for each role, all on one broker."""

import secrets
from contextlib import AsyncExitStack, ExitStack

from firmflex.agents.market import MARKET
from firmflex.aggregation.assemble import Method
from firmflex.containers.broker import embedded_broker
from firmflex.containers.connection import BrokerAddress
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.mqtt import MqttContainer
from firmflex.containers.processes import DeviceProcesses
from firmflex.containers.roles import MarketRole, add_aggregator, add_devices
from firmflex.containers.watching import watched
from firmflex.outcome import Outcome
from firmflex.protocols.agenda import Progress
from firmflex.protocols.aggregator import Policy
from firmflex.scenario import Scenario


async def launch(
    scenario: Scenario,
    broker: BrokerAddress | None,
    method: Method,
    progress: Progress | None,
    containers: int | None = None,
) -> Outcome:
    """Without a broker, one is started for the run. Without `containers`, the devices run in this process."""
    layout, network = Layout.of(scenario, containers or 1), f"run-{secrets.token_hex(6)}"
    async with AsyncExitStack() as stack:
        broker = broker or stack.enter_context(embedded_broker())
        aggregator, market = (MqttContainer(at.container, network, broker) for at in (AGGREGATOR, MARKET))
        add_aggregator(aggregator, layout, Policy.of(scenario, method))
        role = MarketRole(market, scenario, layout)
        for container in (aggregator, market):
            await stack.enter_async_context(container)
        if containers:
            processes = DeviceProcesses(stack.enter_context(ExitStack()), scenario, layout, network, broker)
            return await watched(role.play(await processes.started(), progress), processes.watch())
        devices = MqttContainer(device_container(0), network, broker)
        warnings = add_devices(devices, scenario, layout)
        await stack.enter_async_context(devices)
        return await role.play(warnings, progress)
