"""Run the agent of a real device."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from firmflex.agents.device import DeviceAgent
from firmflex.agents.real_device import RealDeviceSide
from firmflex.connectors.live import LiveConnector
from firmflex.connectors.mqtt.home_assistant import shown_in
from firmflex.containers.device_config import DeviceConfig
from firmflex.errors import InputError, Problem
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols.clock import Clock


@asynccontextmanager
async def running_device(
    config: DeviceConfig,
    clock: Clock,
    make_container: Callable[[str, str, BrokerAddress], MqttContainer] = MqttContainer,
) -> AsyncIterator[RealDeviceSide]:
    """Connect the device and have its agent join the pool, for as long as the block lasts.

    When the block ends, however it does, the device returns to its own control. `make_container` gets the
    container's name, the network and the broker.
    """
    name, pool = config.model.device.id, config.pool
    if pool is None:
        raise InputError(
            Problem(f"the config of {name}", "it names no pool", "Add pool, with broker and network")
        )
    async with AsyncExitStack() as stack:
        connector = await stack.enter_async_context(
            LiveConnector(config.model, config.link, config.safety, clock)
        )
        side = RealDeviceSide(connector, config.forecast, [pool.aggregator])
        if config.home_assistant:
            await stack.enter_async_context(shown_in(config.home_assistant, name, side.status))
        container = make_container(pool.container, pool.network, pool.broker)
        container.add(DeviceAgent(name, container.post, clock, side, 1))
        await stack.enter_async_context(container)
        yield side
