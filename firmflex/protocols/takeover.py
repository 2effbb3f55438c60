"""How an aggregator that has no record of a day rebuilds it from its members' ledgers."""

import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import numpy as np

from firmflex.protocols import messages as m
from firmflex.protocols.day import Day
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.pool import Pool
from firmflex.protocols.roster import Roster

# The steps that a request is about. If none of them lies in a known day, a predecessor may have planned it.
_STEPS: dict[type, Callable[[Any], list[int]]] = {
    m.Activate: lambda body: [body.step - 1, body.step],
    m.Tender: lambda body: [lot.product.steps.start for lot in body.lots],
    m.Award: lambda body: [product.steps.start for product in body.lots],
    m.SpotGate: lambda body: [body.steps.start],
    **dict.fromkeys((m.Quote, m.EnergyGate, m.WorkingPointRequest), lambda body: [body.step]),
    **dict.fromkeys((m.Replan, m.FinishPlan), lambda body: [body.day.start]),
    **dict.fromkeys((m.CallForFlexibility, m.Confirm, m.Release), lambda body: [body.product.steps.start]),
    **dict.fromkeys((m.Settlement, m.GainRequest, m.Payout), lambda body: [body.tariff.steps.start]),
}
_log = logging.getLogger(__name__)


class Takeover:
    """`then` is awaited with the step asked about and the days that were rebuilt, if there are any."""

    def __init__(self, pool: Pool, then: Callable[[int, list[Day]], Awaitable[None]] | None = None) -> None:
        self._pool, self._then = pool, then

    def guarding(self, handlers: Mapping[type, Handler]) -> dict[type, Handler]:
        """These handlers, each of which first takes over a day that it does not know."""

        def guarded(handler: Handler, steps_of: Callable[[Any], list[int]]) -> Handler:
            async def afterwards(sender: Address, body: AnyBody, step: int) -> AnyBody:
                await self._recall(step)
                reply = handler(sender, body)
                return reply if isinstance(reply, m.Body) else await reply

            def handle(sender: Address, body: AnyBody) -> AnyBody | Awaitable[AnyBody]:
                steps = steps_of(body)
                if not steps or any(map(self._pool.day_of, steps)):
                    return handler(sender, body)
                return afterwards(sender, body, min(steps))

            return handle

        return {kind: guarded(one, _STEPS[kind]) if kind in _STEPS else one for kind, one in handlers.items()}

    async def _recall(self, step: int) -> None:
        pool = self._pool
        await pool.wait_for_members()
        everyone = Roster.of(pool.members)
        replies = await pool.line.ask(everyone, [(everyone.members, m.LedgerRequest(step))])
        books: dict[range, dict[Address, m.DayExtract]] = defaultdict(dict)
        for member, reply in sorted(replies.items()):
            for book in reply.days if isinstance(reply, m.LedgerExtract) and member in pool.members else ():
                if _fits(book, pool.members[member] or 1):
                    books[book.day][member] = book
        days = []
        # A day that few members report must not take the place of one that most do.
        for steps in sorted(books, key=lambda steps: -len(books[steps])):
            if not (pool.day_of(steps.start) or pool.day_of(steps.stop - 1)):
                days.append(self._rebuild(steps, books[steps]))
        if days:
            _log.warning("Took over %d days from the ledgers of %d members.", len(days), len(replies))
            if self._then:
                await self._then(step, days)

    def _rebuild(self, steps: range, books: dict[Address, m.DayExtract]) -> Day:
        lead_steps = sorted(book.lead_steps for book in books.values())[len(books) // 2]
        day = self._pool.add_day(
            steps, {member: book.schedule_kw for member, book in books.items()}, lead_steps
        )
        accounts, day.planning = day.accounts, any(book.planning for book in books.values())
        for member, book in books.items():
            for held in book.holds:
                self._pool.sourcing(held.product).restore(member, held.share_kw, held.confirmed)
        for sourcing in day.sourcings.values():
            sourcing.book()
        for row, member in enumerate(day.roster.pools):
            day.pool_working_kw[row] = books[member].working_kw[0]
        called: dict[int, dict[str, float]] = {}
        for agent, rows in day.roster.rows.items():
            accounts.working_kw[rows], accounts.metered_kw[rows] = (
                books[agent].working_kw,
                books[agent].metered_kw,
            )
            accounts.absent[rows] = [shares is None for shares in books[agent].called]
            called |= {step: x for step, x in zip(steps, books[agent].called, strict=True) if x is not None}
        accounts.absent[:, [step not in called for step in steps]] = False
        for step, shares in called.items():
            accounts.activate(step, shares)
        return day

    async def extract(self, _: Address, request: m.LedgerRequest) -> m.LedgerExtract:
        """A sub-aggregator's own books, as those of one device."""
        pool = self._pool
        if not pool.days:
            await self._recall(request.step)
        return m.LedgerExtract(
            [_summed(day, pool.lead_steps) for steps, day in pool.days.items() if steps.stop > request.step]
        )


def _summed(day: Day, lead_steps: int) -> m.DayExtract:
    steps = day.accounts.steps
    holds = [
        m.HeldShare(product, power_kw[None], not sourcing.undecided)
        for product, sourcing in day.sourcings.items()
        if (power_kw := sourcing.held.power_kw).any()
    ]
    power_kw = day.working_kw(steps)[None]
    return m.DayExtract(
        steps, lead_steps, power_kw, power_kw, power_kw, [None] * len(steps), holds, day.planning
    )


def _fits(book: m.DayExtract, rows: int) -> bool:
    day, powers_kw = book.day, (book.schedule_kw, book.working_kw, book.metered_kw)
    return (
        0 < len(day) == len(book.called)
        and all(power_kw.shape == (rows, len(day)) and np.isfinite(power_kw).all() for power_kw in powers_kw)
        and all(
            day.start <= held.product.steps.start < held.product.steps.stop <= day.stop
            and held.share_kw.shape == (rows, len(held.product.steps))
            and np.isfinite(held.share_kw).all()
            and held.share_kw.min() >= 0
            for held in book.holds
        )
    )
