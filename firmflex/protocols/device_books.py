"""What a device agent and each of its aggregators have told each other, for one that takes over."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmflex.flexibility.ledger import Hold, HoldKey
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address, AnyBody

# When tomorrow is planned, yesterday is settled. Its book stays, in case that settlement is repeated.
KEPT_STEPS = 144


def buyer(aggregator: Address) -> str:
    return f"{aggregator.container}/{aggregator.agent}"


def hold_key(aggregator: Address, product: Product) -> HoldKey:
    return HoldKey(buyer(aggregator), product.name, product.steps.start)


class DeviceBooks:
    """Listens to a device agent's handlers. It keeps nothing that the aggregator has not seen before.

    `holds` gives the ledger's holds, with their whole windows.
    """

    def __init__(self, holds: Callable[[], Mapping[HoldKey, Hold]]) -> None:
        self._holds = holds
        self.days: dict[Address, list[m.DayExtract]] = {}

    def kept_by(self, handlers: dict[type, Handler]) -> dict[type, Handler]:
        """These handlers with the bookkeeping added, and the one that answers from the books."""
        notes: dict[type, Callable[[Address, Any, Any], AnyBody]] = {
            m.Plan: self._planned,
            m.Activate: self._activated,
            **dict.fromkeys((m.Replan, m.AdoptPlan, m.FinishPlan), self._replanned),
            **dict.fromkeys((m.Reserve, m.Confirm, m.Release), self._held),
        }

        def noting(handler: Handler, note: Callable[[Address, Any, Any], AnyBody]) -> Handler:
            return lambda sender, body: note(sender, body, handler(sender, body))

        noted = {kind: noting(handlers[kind], note) for kind, note in notes.items()}
        return handlers | noted | {m.LedgerRequest: self._extract}

    def _day(self, aggregator: Address, step: int) -> m.DayExtract | None:
        for book in self.days.get(aggregator, ()):
            if step in book.day:
                return book
        return None

    def _planned(self, sender: Address, plan: m.Plan, reply: m.Schedule) -> m.Schedule:
        if self._day(sender, plan.day.start) is None:
            books = [b for b in self.days.get(sender, ()) if b.day.stop + KEPT_STEPS > plan.day.start]
            schedule_kw, working_kw, metered_kw = np.array([reply.power_kw] * 3)
            lead_steps, steps = plan.outlook.lead_steps, len(plan.day)
            book = m.DayExtract(plan.day, lead_steps, schedule_kw, working_kw, metered_kw, [None] * steps, [])
            self.days[sender] = [*books, book]
        return reply

    def _replanned(
        self, sender: Address, body: m.Replan | m.AdoptPlan | m.FinishPlan, reply: AnyBody
    ) -> AnyBody:
        book = self._day(sender, body.day.start)
        if book is None or book.day != body.day:
            return reply
        if not isinstance(body, m.Replan):
            book.planning = isinstance(body, m.AdoptPlan)
        if isinstance(reply, m.Schedule) and (not isinstance(body, m.Replan) or body.binding):
            book.working_kw += reply.power_kw - book.schedule_kw
            book.schedule_kw[:] = book.metered_kw[:] = reply.power_kw
        return reply

    def _held(self, sender: Address, body: m.Reserve | m.Confirm | m.Release, reply: AnyBody) -> AnyBody:
        product = body.product
        if book := self._day(sender, product.steps.start):
            book.holds = [held for held in book.holds if held.product != product]
            if (hold := self._holds().get(hold_key(sender, product))) and hold.steps == product.steps:
                book.holds.append(m.HeldShare(product, hold.share_kw, hold.confirmed))
        return reply

    def _activated(self, sender: Address, activate: m.Activate, reading: m.Reading) -> m.Reading:
        """A hold that is still unconfirmed stays, and the reading asks about it."""
        step, in_doubt = activate.step, []
        for book in self.days.get(sender, ()):
            column = step - book.day.start
            if step in book.day:
                book.called[column] = activate.shares
            if step - 1 in book.day:
                book.metered_kw[:, column - 1] = reading.power_kw
            if step + book.lead_steps in book.day:
                book.working_kw[:, column + book.lead_steps] = reading.working_kw
            in_doubt += [
                one.product for one in book.holds if not one.confirmed and one.product.steps.stop > step
            ]
        return replace(reading, in_doubt=in_doubt) if in_doubt else reading

    def _extract(self, sender: Address, request: m.LedgerRequest) -> m.LedgerExtract:
        return m.LedgerExtract([book for book in self.days.get(sender, ()) if book.day.stop > request.step])
