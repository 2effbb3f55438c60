"""The side of the aggregator that sells a pool to the markets."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from firmflex.aggregation.assemble import Method
from firmflex.aggregation.book import Mix
from firmflex.aggregation.joint import rounds_for
from firmflex.aggregation.rounds import Assembly, optimal
from firmflex.aggregation.size import Size
from firmflex.market.bidding import Lot, bid_price, in_order_of_value, price_limit_eur_per_mwh
from firmflex.market.records import Bid
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Handler
from firmflex.protocols.market import is_market
from firmflex.protocols.messages import Address
from firmflex.protocols.paying import Paying
from firmflex.protocols.planning import Planning
from firmflex.protocols.pool import Pool
from firmflex.protocols.sourcing import Sourcing
from firmflex.protocols.trading import Trading
from firmflex.scenario import Scenario

# How often refused shares are assembled anew before the bid shrinks to what is held.
MOST_ATTEMPTS = 4


@dataclass(frozen=True, slots=True)
class Policy:
    """An aggregator's own choices. With no `planning_rounds`, their number follows from the pool's size."""

    method: Method = Method.OPTIMAL
    joint_planning: bool = True
    planning_rounds: int | None = None
    fee: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, method: Method) -> "Policy":
        return cls(method, scenario.joint_planning, scenario.planning_rounds, scenario.aggregator_fee)


class AggregatorSide:
    def __init__(self, pool: Pool, market: Address, operator: Address, policy: Policy | None = None) -> None:
        self._pool, self._market, self._operator, self._policy = pool, market, operator, policy or Policy()
        self._planning = Planning(pool)
        self.handlers: dict[type, Handler] = {
            m.Join: pool.join,
            m.Plan: self._plan,
            m.Tender: self._bid,
            m.Award: self._confirm,
            m.Replan: pool.replan,
            **Trading(pool).handlers,
            m.Activate: pool.activate,
            m.Settlement: partial(Paying(pool).settle, fee=self._policy.fee),
        }

    def trusts(self, sender: Address, body: m.Body) -> bool:
        if isinstance(body, m.Activate | m.WorkingPointRequest):
            return sender == self._operator
        return isinstance(body, m.Join) or is_market(sender, self._market)

    async def _plan(self, sender: Address, plan: m.Plan) -> m.Schedule:
        """Replies with the spot-only schedule. The joint plan's own follows once the gates have closed."""
        schedule = await self._pool.plan(sender, plan)
        day, policy = self._pool.planned_day(plan.day), self._policy
        if policy.joint_planning and not day.sourcings and (self._pool.planners or day.roster.pools):
            rounds = policy.planning_rounds or rounds_for(
                None if day.roster.pools else len(day.accounts.schedule_kw)
            )
            day.displaced_eur = await self._planning.plan(sender, plan.lots, rounds)
        return schedule

    async def _bid(self, _: Address, tender: m.Tender) -> m.Bids:
        bids, gaps = [], []
        for lot in in_order_of_value(tender.lots):
            sourcing = self._pool.sourcing(lot.product)
            gap = await secure(sourcing, lot, self._policy.method)
            held = sourcing.held
            if power_kw := lot.size.fit(float(held.power_kw.min())):
                cost = lot.expected_activation * held.cost / float(held.power_kw.sum())
                displaced_eur = self._pool.planned_day(lot.product.steps).displaced_eur.get(lot.product, 0.0)
                cost = max(cost, displaced_eur / (power_kw / 1000 * lot.product.hours))
                bids.append(Bid(lot.product, power_kw, bid_price(lot, cost), managed=bool(lot.hold_minutes)))
                gaps += [] if gap is None else [gap]
            else:
                await sourcing.confirm(np.zeros(len(lot.product.steps)))
        return m.Bids(bids, max(gaps, default=None))

    async def _confirm(self, _: Address, award: m.Award) -> m.Done:
        awarded_kw = {bid.product: bid.awarded_kw for bid in award.bids}
        for product in award.lots:
            await self._pool.sourcing(product).confirm(
                np.full(len(product.steps), awarded_kw.get(product, 0.0))
            )
        return m.Done()


async def secure(sourcing: Sourcing, lot: Lot, method: Method) -> float | None:
    """Have members hold the largest product of the lot's sizes. Returns the proven gap, if there is one."""
    call = m.CallForFlexibility(
        lot.product, lot.energy_price_eur_per_mwh, price_limit_eur_per_mwh(lot), lot.hold_minutes
    )
    for _ in range(MOST_ATTEMPTS):
        await sourcing.call(call)
        assembly = await _assemble(sourcing, lot.size, method)
        await sourcing.reserve(np.full(len(lot.product.steps), assembly.power_kw))
        if lot.size.fit(float(sourcing.held.power_kw.min())) >= assembly.power_kw:
            return assembly.gap
    return None


async def _assemble(sourcing: Sourcing, size: Size, method: Method) -> Assembly:
    held_kw = sourcing.held.power_kw
    if method is Method.FREQMATCH:
        planned = await sourcing.prepare(Mix())
        return Assembly(size.fit(float((planned.most_kw + held_kw).min())), Mix())
    rounds = optimal(size, held_kw)
    prices = next(rounds)
    while True:
        answer = await sourcing.answer(prices)
        try:
            prices = rounds.send(answer)
        except StopIteration as end:
            assembly: Assembly = end.value
            await sourcing.prepare(assembly.mix)
            return assembly
