"""A live container of devices, real or simulated, each from its own config."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial

from firmflex.agents.live_device import LiveDeviceAgent
from firmflex.agents.real_device import RealDeviceSide
from firmflex.connectors.live import LiveConnector
from firmflex.connectors.mqtt.home_assistant import shown_in
from firmflex.containers.device_config import DeviceConfig
from firmflex.containers.journal_file import journaled
from firmflex.containers.live.container import LiveContainer, Place
from firmflex.containers.live.monitor import METRICS, Status
from firmflex.containers.watching import watched
from firmflex.protocols.clock import FollowingClock
from firmflex.protocols.journal.keeper import Journal
from firmflex.protocols.messages import Address


class LiveDevices:
    """However `run` ends, each agent leaves the pool and its device returns to its own control."""

    def __init__(self, place: Place, configs: Sequence[DeviceConfig], aggregator: Address) -> None:
        self._place, self._configs, self._aggregator = place, configs, aggregator
        self.clock = FollowingClock(place.offset_s or 0.0)
        self.container = LiveContainer(place, self.clock, self._note_gone)
        self.agents: list[LiveDeviceAgent] = []
        for config in configs:
            connector = LiveConnector(config.model, config.link, config.safety, self.clock)
            side = RealDeviceSide(connector, config.forecast, [aggregator])
            self.agents.append(
                LiveDeviceAgent(config.model.device.id, self.container.post, self.clock, side, aggregator)
            )
            self.container.add(self.agents[-1])
        self._journal: Journal | None = None

    def _note_gone(self, container: str) -> None:
        for agent in self.agents if container == self._aggregator.container else ():
            agent.lose_aggregator()

    async def run(self) -> None:
        place = self._place
        async with AsyncExitStack() as stack:
            if place.journal:
                path, terms = place.journal / f"{place.name}.sqlite", f"live {place.network} devices"
                self._journal = journal = stack.enter_context(journaled(path, self.container, terms))
                for agent in self.agents:
                    agent.on_change = partial(journal.changed, agent.exchange)
            for config, agent in zip(self._configs, self.agents, strict=True):
                await stack.enter_async_context(agent.side.connector)
                if config.home_assistant:
                    await stack.enter_async_context(
                        shown_in(config.home_assistant, agent.exchange.name, agent.side.status)
                    )
                # What a device owes does not wait for the broker.
                stack.callback(asyncio.create_task(agent.keep_going()).cancel)
            await watched(self._serve(), place.monitor.follow(self._status))

    async def _serve(self) -> None:
        async with self.container.serving():
            try:
                await (self._journal.run() if self._journal else asyncio.Event().wait())
            finally:
                await asyncio.gather(*(agent.leave() for agent in self.agents))

    def _status(self) -> Status:
        status = self.container.status()
        status.troubles += (
            ["its journal cannot be written"] if self._journal and self._journal.unwritable else []
        )
        for agent in self.agents:
            name, trouble = agent.exchange.name, agent.side.connector.trouble
            status.troubles += [f"{name} makes no offers"] if trouble else []
            status.troubles += [] if agent.in_pool else [f"{name} is not in the pool"]
            figures = agent.side.status() | {"in_pool": agent.in_pool, "steps_alone_total": agent.steps_alone}
            status.devices[name] = {
                key: value
                for key, value in figures.items()
                if key in METRICS and isinstance(value, int | float)
            }
        return status
