"""The agents that keep the time: market, grid operator and, in a simulation, the recorder."""

from collections.abc import Mapping

from firmflex.agents.base import PartyAgent
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Post
from firmflex.protocols.market import DESKS, MarketSide
from firmflex.protocols.messages import Address
from firmflex.protocols.operator import OperatorSide
from firmflex.protocols.recorder import Recorder
from firmflex.scenario import Scenario
from firmflex.timeline import Horizon

MARKET = Address("market", "market")
OPERATOR = Address("grid-operator", "market")
RECORDER = Address("recorder", "market")


class MarketAgent(PartyAgent):
    """Opens each day, and brings an agent for each market along into its container."""

    def __init__(
        self, post: Post, clock: Clock, scenario: Scenario, aggregator: Address, patience_s: float
    ) -> None:
        super().__init__(MARKET.agent, post, clock)
        self._desks = {name: PartyAgent(name, post, clock) for name in DESKS}
        exchanges = {name: desk.exchange for name, desk in self._desks.items()}
        self.side = MarketSide(self.exchange, scenario, aggregator, OPERATOR, patience_s, exchanges)

    def on_register(self) -> None:
        for name, desk in self._desks.items():
            self.context.register(desk, name)


class OperatorAgent(PartyAgent):
    def __init__(
        self, post: Post, clock: Clock, scenario: Scenario, aggregator: Address, patience_s: float
    ) -> None:
        super().__init__(OPERATOR.agent, post, clock)
        self.side = OperatorSide(self.exchange, scenario, aggregator, MARKET, patience_s)
        self.exchange.party = self.side


class RecorderAgent(PartyAgent):
    def __init__(
        self, post: Post, clock: Clock, horizon: Horizon, rows: Mapping[Address, range], patience_s: float
    ) -> None:
        super().__init__(RECORDER.agent, post, clock)
        self.side = Recorder(self.exchange, horizon, rows, patience_s)
