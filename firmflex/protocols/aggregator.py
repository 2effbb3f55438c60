"""The side of the aggregator that sells a pool to the markets."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from firmflex.aggregation.assemble import Method
from firmflex.aggregation.backup import Backup
from firmflex.aggregation.book import Mix
from firmflex.aggregation.joint import rounds_for
from firmflex.aggregation.rounds import Assembly, optimal
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.market.bidding import Lot, bid_price, in_order_of_value, price_limit_eur_per_mwh
from firmflex.market.products import Product
from firmflex.market.records import Bid
from firmflex.protocols import messages as m
from firmflex.protocols.cover import Cover
from firmflex.protocols.day import Day
from firmflex.protocols.exchange import Handler
from firmflex.protocols.market import is_market
from firmflex.protocols.messages import Address
from firmflex.protocols.paying import Paying
from firmflex.protocols.planning import Planning
from firmflex.protocols.pool import Pool
from firmflex.protocols.sourcing import Sourcing
from firmflex.protocols.takeover import Takeover
from firmflex.protocols.trading import Trading
from firmflex.scenario import Scenario

# How often refused shares are assembled anew before the bid shrinks to what is held.
MOST_ATTEMPTS = 4
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Policy:
    """An aggregator's own choices. With no `planning_rounds`, their number follows from the pool's size."""

    method: Method = Method.OPTIMAL
    joint_planning: bool = True
    planning_rounds: int | None = None
    fee: float = 0.0
    backup: Backup = field(default_factory=Backup)

    @classmethod
    def of(cls, scenario: Scenario, method: Method) -> "Policy":
        return cls(
            method,
            scenario.joint_planning,
            scenario.planning_rounds,
            scenario.aggregator_fee,
            scenario.backup,
        )


class AggregatorSide:
    def __init__(self, pool: Pool, market: Address, operator: Address, policy: Policy | None = None) -> None:
        self._pool, self._market, self._operator, self._policy = pool, market, operator, policy or Policy()
        self._planning = Planning(pool)
        handlers: dict[type, Handler] = {
            m.Join: pool.join,
            m.Leave: pool.leave,
            m.Plan: self._plan,
            m.Tender: self._bid,
            m.Award: self._confirm,
            m.Replan: pool.replan,
            **Trading(pool).handlers,
            m.Activate: Cover(pool).activate,
            m.Settlement: partial(Paying(pool).settle, fee=self._policy.fee),
        }
        self.handlers = Takeover(pool, self._recall_awards).guarding(handlers)

    def trusts(self, sender: Address, body: m.Body) -> bool:
        if isinstance(body, m.Activate | m.WorkingPointRequest):
            return sender == self._operator
        return isinstance(body, m.Join | m.Leave) or is_market(sender, self._market)

    def carried(self) -> bytes:
        """What outlasts the days that a journal forgets."""
        return self._pool.derating.packed()

    def carry(self, carried: bytes) -> None:
        self._pool.derating.unpack(carried)

    async def _plan(self, sender: Address, plan: m.Plan) -> m.Schedule:
        """Replies with the spot-only schedule. The joint plan's own follows once the gates have closed."""
        schedule = await self._pool.plan(sender, plan)
        day, policy = self._pool.planned_day(plan.day), self._policy
        if policy.joint_planning and not day.sourcings and (self._pool.planners or day.roster.pools):
            rounds = policy.planning_rounds or rounds_for(
                None if day.roster.pools else len(day.accounts.schedule_kw)
            )
            # The margin is not known before the shares are, so a plan cannot aim at whole lots.
            lots = [replace(lot, size=Size()) for lot in plan.lots] if policy.backup else plan.lots
            day.displaced_eur = await self._planning.plan(sender, lots, rounds)
            day.planning = bool(day.displaced_eur)
        return schedule

    async def _bid(self, _: Address, tender: m.Tender) -> m.Bids:
        bids, gaps = [], []
        for lot in in_order_of_value(tender.lots):
            sourcing = self._pool.sourcing(lot.product)
            backup = self._policy.backup
            gap = await secure(self._pool, replace(lot, size=Size()) if backup else lot, self._policy.method)
            if power_kw := lot.size.fit(float(self._sellable_kw(sourcing).min())):
                if backup:
                    await sourcing.trim(self._needed_kw(sourcing, power_kw))
                cost = lot.expected_activation * sourcing.mean_offer_price
                displaced_eur = self._pool.planned_day(lot.product.steps).displaced_eur.get(lot.product, 0.0)
                cost = max(cost, displaced_eur / (power_kw / 1000 * lot.product.hours))
                bids.append(Bid(lot.product, power_kw, bid_price(lot, cost), managed=bool(lot.hold_minutes)))
                gaps += [] if gap is None else [gap]
            else:
                await sourcing.confirm(np.zeros(len(lot.product.steps)))
        return m.Bids(bids, max(gaps, default=None))

    def _sellable_kw(self, sourcing: Sourcing) -> FloatArray:
        if not self._policy.backup:
            return sourcing.held.power_kw
        held = sourcing.held_with_spread
        assert held.largest_kw is not None and held.squares_kw2 is not None
        return held.power_kw - self._policy.backup.margin_kw(held.power_kw, held.largest_kw, held.squares_kw2)

    def _needed_kw(self, sourcing: Sourcing, power_kw: float) -> FloatArray:
        """What must be held in each step to sell this power."""
        held_kw, sellable_kw = sourcing.held.power_kw, self._sellable_kw(sourcing)
        return power_kw * np.divide(held_kw, sellable_kw, out=np.ones_like(held_kw), where=sellable_kw > 0)

    async def _confirm(self, _: Address, award: m.Award) -> m.Confirmed:
        awarded_kw = {bid.product: bid.awarded_kw for bid in award.bids}
        for product in award.lots:
            power_kw, sourcing = awarded_kw.get(product, 0.0), self._pool.sourcing(product)
            sourcing.minutes.close_bidding()
            await sourcing.confirm(self._needed_kw(sourcing, power_kw))
            self._note_award(product, power_kw)
        return m.Confirmed([self._pool.sourcing(product).minutes.of(product) for product in award.lots])

    def _note_award(self, product: Product, power_kw: float) -> None:
        if power_kw:
            day, held_kw = self._pool.planned_day(product.steps), self._pool.sourcing(product).confirmed_kw
            day.awarded_kw[product] = power_kw
            day.note_sold(product.name, product.steps, np.round(power_kw / held_kw.clip(min=power_kw), 9))

    async def _recall_awards(self, step: int, days: list[Day]) -> None:
        """After a takeover: confirm what has won, and free what was held for a gate that has closed."""
        line = self._pool.line
        request = m.AwardsRequest(min(day.accounts.steps.start for day in days))
        reply = (await line.exchange.ask_each([([self._operator], request)], line.patience_s)).get(
            self._operator
        )
        if isinstance(reply, m.Award):
            awarded_kw = {bid.product: bid.awarded_kw for bid in reply.bids}
        else:
            _log.error(
                "The grid operator did not tell the awards. What members have confirmed counts as sold."
            )
            # Shares that were moved during delivery have a window of their own, with the same end.
            latest_first = sorted((p for day in days for p in day.sourcings), key=lambda p: -p.steps.start)
            blocks = {(product.name, product.steps.stop): product for product in latest_first}.values()
            awarded_kw = {block: float(self._pool.sourcing(block).confirmed_kw.min()) for block in blocks}
        for day in days:
            won = [product for product in awarded_kw if product.steps.start in day.accounts.steps]
            for product in dict.fromkeys([*won, *day.sourcings]):
                sourcing, power_kw = self._pool.sourcing(product), awarded_kw.get(product, 0.0)
                if sourcing.undecided and (power_kw or day.accounts.steps.start <= step + 1):
                    await sourcing.confirm(self._needed_kw(sourcing, power_kw))
                self._note_award(product, power_kw)


async def secure(pool: Pool, lot: Lot, method: Method) -> float | None:
    """Have members hold the largest product of the lot's sizes. Returns the proven gap, if there is one."""
    call = m.CallForFlexibility(
        lot.product, lot.energy_price_eur_per_mwh, price_limit_eur_per_mwh(lot), lot.hold_minutes
    )
    sourcing = pool.sourcing(lot.product)
    for _ in range(MOST_ATTEMPTS):
        await pool.call(call)
        assembly = await _assemble(sourcing, lot.size, method)
        sourcing.minutes.note(assembly, lot.size, sourcing.held.power_kw)
        await sourcing.reserve(np.full(len(lot.product.steps), assembly.power_kw))
        if lot.size.fit(float(sourcing.held.power_kw.min())) >= assembly.power_kw:
            return assembly.gap
    return None


async def _assemble(sourcing: Sourcing, size: Size, method: Method) -> Assembly:
    held_kw = sourcing.held.power_kw
    if method is Method.FREQMATCH:
        planned = await sourcing.prepare(Mix())
        return Assembly.of_plans(size, planned.most_kw + held_kw)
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
