"""The agents that pool others."""

from firmflex.agents.base import PartyAgent
from firmflex.protocols.aggregator import AggregatorSide, Policy
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Post
from firmflex.protocols.messages import Address, Join
from firmflex.protocols.pool import Pool
from firmflex.protocols.roster import Line
from firmflex.protocols.sub_aggregator import SubAggregatorSide


class _PoolAgent(PartyAgent):
    def __init__(self, name: str, post: Post, clock: Clock, patience_s: float, expected_members: int) -> None:
        super().__init__(name, post, clock)
        self.pool = Pool(Line(self.exchange, patience_s), expected_members)


class AggregatorAgent(_PoolAgent):
    def sell_to(self, market: Address, operator: Address, policy: Policy) -> None:
        self.exchange.party = AggregatorSide(self.pool, market, operator, policy)


class SubAggregatorAgent(_PoolAgent):
    def answer_to(self, parent: Address) -> None:
        self.exchange.party = SubAggregatorSide(self.pool, parent)
        self._parent = parent

    def on_ready(self) -> None:
        self.start_errand(self.join(self._parent, Join(None)))
