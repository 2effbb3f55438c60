"""An aggregator's side of joint planning: it passes prices down to its members, and their sums up."""

import logging

import numpy as np

from firmflex.aggregation.joint import plan_jointly
from firmflex.flexibility.planning.terms import WAYS, Adoption, Prospect, Prospects, Wishes
from firmflex.market.bidding import Lot, best_price
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.pool import Pool
from firmflex.timeline import STEP_MINUTES

_log = logging.getLogger(__name__)


class Planning:
    """Only members that said so on joining take part.

    One that fails or falls silent drops out for the day.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._taking_part: list[Address] = []
        self._prospects = 0
        self.handlers: dict[type, Handler] = {
            m.BeginPlan: self._begin,
            m.PlanRound: self._round,
            m.AdoptPlan: self._adopt,
            m.FinishPlan: pool.replan,
        }

    async def plan(self, sender: Address, lots: list[Lot], rounds: int) -> dict[Product, float]:
        """Plan a day for the best-paid lot of each direction and block.

        Returns the EUR that each displaces.
        """
        best: dict[tuple[int, int], Lot] = {}
        for lot in sorted(lots, key=lambda lot: best_price(lot, 0.0)):
            if best_price(lot, 0.0) > 0:
                best[lot.product.steps.start, WAYS.index(lot.product.kind.direction)] = lot
        if not (chosen := [best[key] for key in sorted(best)]):
            return {}
        blocks = sorted({lot.product.steps for lot in lots}, key=lambda steps: steps.start)
        prospects = Prospects(blocks, [_prospect(lot) for lot in chosen])
        await self._begin(sender, m.BeginPlan(prospects))
        prices = plan_jointly(prospects, [lot.size for lot in chosen], rounds)
        asked = next(prices)
        while True:
            wished = await self._round(sender, m.PlanRound(prospects.steps, asked))
            try:
                asked = prices.send(wished.wishes)
            except StopIteration as end:
                adoption = (await self._adopt(sender, m.AdoptPlan(prospects.steps, end.value))).adoption
                break
        if adoption.fallbacks:
            _log.warning(
                "%d devices could not plan for reserve, and keep their spot plan.", adoption.fallbacks
            )
        return dict(zip((lot.product for lot in chosen), adoption.displaced_eur.tolist(), strict=True))

    async def _ask(self, day: range, body: AnyBody) -> list[AnyBody]:
        replies = await self._pool.line.ask(self._pool.planned_day(day).roster, [(self._taking_part, body)])
        self._taking_part = [
            member
            for member in self._taking_part
            if member in replies and not isinstance(replies[member], m.Failure)
        ]
        return [replies[member] for member in self._taking_part]

    async def _begin(self, _: Address, begin: m.BeginPlan) -> m.Done:
        roster = self._pool.planned_day(begin.prospects.steps).roster
        self._taking_part = [*(agent for agent in roster.rows if agent in self._pool.planners), *roster.pools]
        self._prospects = len(begin.prospects.prospects)
        await self._ask(begin.prospects.steps, begin)
        return m.Done()

    async def _round(self, _: Address, asked: m.PlanRound) -> m.Wished:
        total = Wishes(np.zeros((len(WAYS), len(asked.day))), np.zeros(len(asked.day)))
        for reply in await self._ask(asked.day, asked):
            if isinstance(reply, m.Wished) and reply.wishes.is_valid(len(asked.day)):
                total += reply.wishes
        return m.Wished(total)

    async def _adopt(self, _: Address, adopt: m.AdoptPlan) -> m.Adopted:
        total = Adoption(np.zeros(self._prospects))
        for reply in await self._ask(adopt.day, adopt):
            if isinstance(reply, m.Adopted) and reply.adoption.displaced_eur.shape == (self._prospects,):
                total += reply.adoption
        return m.Adopted(total)


def _prospect(lot: Lot) -> Prospect:
    product, hold_steps = lot.product, (lot.hold_minutes or 0) // STEP_MINUTES
    return Prospect(product.name, product.kind.direction, product.steps, best_price(lot, 0.0), hold_steps)
