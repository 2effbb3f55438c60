"""The side of an aggregator that is itself a member of another. Only sums go up from here."""

import numpy as np

from firmflex.protocols import messages as m
from firmflex.protocols.delivery import Delivery
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address
from firmflex.protocols.paying import Paying
from firmflex.protocols.planning import Planning
from firmflex.protocols.pool import Pool
from firmflex.protocols.takeover import Takeover


class SubAggregatorSide:
    def __init__(self, pool: Pool, parent: Address) -> None:
        self._pool, self._parent = pool, parent
        takeover = Takeover(pool)
        handlers: dict[type, Handler] = {
            m.Join: pool.join,
            m.Leave: pool.leave,
            m.LedgerRequest: takeover.extract,
            m.Plan: pool.plan,
            m.Replan: pool.replan,
            m.CallForFlexibility: self._call,
            m.PriceRound: self._answer,
            m.Prepare: self._prepare,
            m.Reserve: self._reserve,
            m.Confirm: self._confirm,
            m.Release: self._release,
            m.Activate: Delivery(pool).activate,
            **Planning(pool).handlers,
            **Paying(pool).handlers,
        }
        self.handlers = takeover.guarding(handlers)

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return isinstance(body, m.Join | m.Leave) or sender == self._parent

    async def _call(self, _: Address, call: m.CallForFlexibility) -> m.Done:
        await self._pool.call(call)
        return m.Done()

    async def _answer(self, _: Address, asked: m.PriceRound) -> m.RoundAnswer:
        return m.RoundAnswer(await self._pool.sourcing(asked.product).answer(asked.prices))

    async def _prepare(self, _: Address, prepare: m.Prepare) -> m.Prepared:
        return await self._pool.sourcing(prepare.product).prepare(prepare.mix)

    async def _reserve(self, _: Address, reserve: m.Reserve) -> m.Held:
        sourcing = self._pool.sourcing(reserve.product)
        total_kw = reserve.share_kw.reshape(len(reserve.product.steps))
        await (sourcing.reserve if (total_kw > sourcing.held.power_kw).any() else sourcing.trim)(total_kw)
        return sourcing.held_with_spread

    async def _confirm(self, _: Address, confirm: m.Confirm) -> m.Done:
        await self._pool.sourcing(confirm.product).confirm(
            confirm.share_kw.reshape(len(confirm.product.steps))
        )
        return m.Done()

    async def _release(self, _: Address, release: m.Release) -> m.Done:
        await self._pool.sourcing(release.product).confirm(np.zeros(len(release.product.steps)))
        return m.Done()
