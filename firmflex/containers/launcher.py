"""Play a scenario on this machine: a container for each role, all on one broker."""

import secrets
from contextlib import AsyncExitStack

from firmflex.agents.market import MARKET
from firmflex.aggregation.assemble import Method
from firmflex.containers.broker import embedded_broker
from firmflex.containers.connection import BrokerAddress
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.mqtt import MqttContainer
from firmflex.containers.roles import MarketRole, add_aggregator, add_devices
from firmflex.outcome import Outcome
from firmflex.protocols.agenda import Progress
from firmflex.scenario import Scenario


async def launch(
    scenario: Scenario, broker: BrokerAddress | None, method: Method, progress: Progress | None
) -> Outcome:
    """Without a broker, one is started for the run."""
    layout, network = Layout.of(scenario, 1), f"run-{secrets.token_hex(6)}"
    async with AsyncExitStack() as stack:
        broker = broker or stack.enter_context(embedded_broker())
        names = (AGGREGATOR.container, device_container(0), MARKET.container)
        aggregator, devices, market = (MqttContainer(name, network, broker) for name in names)
        warnings = add_devices(devices, scenario, layout)
        add_aggregator(aggregator, layout, method)
        role = MarketRole(market, scenario, layout)
        for container in (aggregator, devices, market):
            await stack.enter_async_context(container)
        return await role.play(warnings, progress)
