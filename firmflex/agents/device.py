"""The agent of one device, or of many as arrays."""

from firmflex.agents.base import PartyAgent
from firmflex.protocols.clock import Clock
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.exchange import Post
from firmflex.protocols.messages import Join


class DeviceAgent(PartyAgent):
    def __init__(self, name: str, post: Post, clock: Clock, side: DeviceSide, devices: int) -> None:
        super().__init__(name, post, clock)
        self.exchange.party = self.side = side
        self._devices = devices

    def on_ready(self) -> None:
        for aggregator in self.side.aggregators:
            self.start_errand(
                self.join(aggregator, Join(self._devices, self.side.balancing_groups, self.side.plans))
            )
