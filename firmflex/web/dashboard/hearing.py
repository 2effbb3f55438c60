"""Turn an aggregator's traffic into days. Offers are not kept, so nothing shows a device's state."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.market.minutes import TenderMinutes
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Activation
from firmflex.protocols import messages as m
from firmflex.protocols.messages import Address, Message
from firmflex.protocols.topics import MARKET
from firmflex.timeline import Horizon, start_of, step_at
from firmflex.web.dashboard.heard_day import HeardDay
from firmflex.web.dashboard.picture import Alarm

MOST_DAYS = 4
MOST_DAY_STEPS = 100
MOST_OPEN_REQUESTS = 256
MOST_ALARMS = 50


class Hearing:
    """What one aggregator and the others say. `now` is the step of market time, once that is known."""

    def __init__(self, timezone: str) -> None:
        self._timezone = timezone
        self.days: list[HeardDay] = []
        self.now = 0
        self._asked: dict[tuple[Address | None, int, str], m.Body] = {}
        self._pools: set[Address] = set()
        self._replies: dict[tuple[type, type], Callable[[Address, Any, Any], None]] = {
            (m.Plan, m.Schedule): self._schedule,
            (m.Replan, m.Schedule): self._schedule,
            (m.FinishPlan, m.Schedule): self._schedule,
            (m.Activate, m.Reading): self._reading,
            (m.Activate, m.Delivered): self._reading,
            (m.BreakEvenRequest, m.BreakEven): self._break_even,
            (m.GainRequest, m.GainSum): self._gain,
            (m.Payout, m.Paid): self._paid_below,
        }

    def received(self, container: str, message: Message) -> None:
        """A message to the aggregator. Raises `ValueError` for one that does not fit."""
        sender, body = Address(message.sender, container), message.body
        if message.reply:
            self._from_member(sender, message)
        elif isinstance(body, m.Join) and body.devices is None:
            self._pools.add(sender)
        elif container == MARKET:
            self._from_market(sender, message)

    def sent(self, container: str, message: Message) -> None:
        """A message from the aggregator."""
        body = message.body
        if message.reply:
            for agent in message.to:
                if request := self._asked.get((Address(agent, container), message.id, "")):
                    self._to_market(request, body)
        elif isinstance(body, m.Confirm | m.Release | m.Payment):
            for agent in message.to:
                self._to_member(Address(agent, container), body)
        else:
            self._remember((None, message.id, type(body).__name__), body)

    def _remember(self, key: tuple[Address | None, int, str], request: m.Body) -> None:
        self._asked[key] = request
        if len(self._asked) > MOST_OPEN_REQUESTS:
            del self._asked[next(iter(self._asked))]

    def _known_day(self, step: int) -> HeardDay | None:
        return next((day for day in self.days if step in day.steps), None)

    def _day(self, step: int) -> HeardDay:
        """A day whose planning was not heard is taken to be the local one."""
        local = _covering(range(step, step + 1), self._timezone)
        return self._known_day(step) or self._open(local.steps, partial=True)

    def _open(self, steps: range, partial: bool) -> HeardDay:
        if len(steps) > MOST_DAY_STEPS:
            raise ValueError("a day is too long")
        day = HeardDay(_covering(steps, self._timezone), steps, partial)
        others = [one for one in self.days if one.steps.stop <= steps.start or one.steps.start >= steps.stop]
        self.days = sorted([*others[1 - MOST_DAYS :], day], key=lambda one: one.steps.start)
        return day

    def _from_market(self, sender: Address, message: Message) -> None:
        body = message.body
        if body.timed:
            self.now = step_at(datetime.fromtimestamp(message.sent_at, UTC))
        self._remember((sender, message.id, ""), body)
        if isinstance(body, m.Plan):
            # A later plan for the same day is a repeat, unless the day has been played before.
            day = self._known_day(body.day.start)
            if day is None or day.steps != body.day or (day.standings and self.now < body.day.start):
                self._open(body.day, partial=False)
        elif isinstance(body, m.Award):
            for bid in body.bids:
                self._day_of(bid.product).bids[bid.product] = bid

    def _day_of(self, product: Product) -> HeardDay:
        if product.name not in PRODUCT_KINDS:
            raise ValueError("the product is unknown")
        (day := self._day(product.steps.start)).columns(product.steps)
        return day

    def _to_market(self, request: m.Body, reply: m.Body) -> None:
        if isinstance(reply, m.Bids):
            for bid in reply.bids:
                self._day_of(bid.product).bids.setdefault(bid.product, replace(bid, awarded_kw=math.nan))
        elif isinstance(reply, m.Confirmed):
            for lot in reply.minutes:
                self._day_of(lot.product).tenders[lot.product] = TenderMinutes(self.now, [lot])
        elif isinstance(request, m.Activate) and isinstance(reply, m.Delivered):
            self._delivered(request, reply)
        elif isinstance(request, m.Settlement) and isinstance(reply, m.Paid):
            self._day(request.tariff.steps.start).settled = True
        elif isinstance(reply, m.Failure):
            self.alarm(f"The aggregator failed on {type(request).__name__}: {reply.reason:.200}")

    def alarm(self, text: str) -> None:
        """For the present step, on the day that is being delivered or else on the latest."""
        if day := self._known_day(self.now) or next(reversed(self.days), None):
            alarm = Alarm(range(self.now, self.now + 1), text)
            if alarm not in day.alarms:
                day.alarms = [*day.alarms[1 - MOST_ALARMS :], alarm]

    def _delivered(self, activate: m.Activate, reply: m.Delivered) -> None:
        step = activate.step
        if before := self._known_day(step - 1):
            for name, power_kw in reply.delivered_kw.items():
                if call := before.activations.get((step - 1, name)):
                    before.activations[step - 1, name] = replace(call, delivered_kw=power_kw)
        if reply.standing is not None:
            (day := self._day(step)).standings[step] = reply.standing
            for name in activate.shares.keys() & PRODUCT_KINDS.keys():
                requested_kw = activate.shares[name] * day.awarded_kw(name, step)
                day.activations.setdefault((step, name), Activation(step, name, requested_kw, math.nan))

    def _to_member(self, address: Address, body: m.Confirm | m.Release | m.Payment) -> None:
        if isinstance(body, m.Payment):
            self._pay(address, body.day, body.cents)
            return
        day = self._day_of(body.product)
        if isinstance(body, m.Confirm):
            share_kw = body.share_kw.reshape(len(body.share_kw), len(body.product.steps))
            day.member(address, len(share_kw)).shares_kw[body.product] = share_kw
        elif address in day.members:
            day.members[address].shares_kw.pop(body.product, None)

    def _pay(self, address: Address, steps: range, cents: dict[str, list[int]]) -> None:
        for item, amounts in cents.items():
            self._day(steps.start).member(address, len(amounts)).cents[item] = np.array(amounts, np.int64)

    def _from_member(self, sender: Address, message: Message) -> None:
        for (asked, answered), note in self._replies.items():
            if type(message.body) is answered and (
                request := self._asked.get((None, message.id, asked.__name__))
            ):
                note(sender, request, message.body)

    def _schedule(
        self, sender: Address, request: m.Plan | m.Replan | m.FinishPlan, reply: m.Schedule
    ) -> None:
        if not isinstance(request, m.Replan) or request.binding:
            day = self._day(request.day.start)
            if reply.power_kw.shape[1:] != (len(request.day),):
                raise ValueError("a schedule has the wrong shape")
            member = day.member(sender, len(reply.power_kw))
            member.schedule_kw[:, day.columns(request.day)] = reply.power_kw
            member.pools |= sender in self._pools

    def _reading(self, sender: Address, activate: m.Activate, reply: m.Reading | m.Delivered) -> None:
        power_kw, step = np.ravel(reply.power_kw), activate.step
        if day := self._known_day(step):
            member = day.member(sender, len(power_kw))
            member.answered_step, member.pools = step, isinstance(reply, m.Delivered)
        if day := self._known_day(step - 1):
            day.member(sender, len(power_kw)).metered_kw[:, day.columns(range(step - 1, step))] = power_kw[
                :, None
            ]

    def _break_even(self, sender: Address, request: m.BreakEvenRequest, reply: m.BreakEven) -> None:
        member = self._day(request.day.start).member(sender, len(reply.cents))
        member.break_even_cents = np.array(reply.cents, np.int64)

    def _gain(self, sender: Address, request: m.GainRequest, reply: m.GainSum) -> None:
        gain = np.int64(reply.gains.gained - reply.gains.lost)
        self._day(request.tariff.steps.start).member(sender, 1).gain = int(gain)

    def _paid_below(self, sender: Address, request: m.Payout, reply: m.Paid) -> None:
        self._pay(sender, request.tariff.steps, {item: [cents] for item, cents in reply.cents.items()})


def _covering(steps: range, timezone: str) -> Horizon:
    """The local days that hold these steps. There are two where the pool keeps another time zone."""
    first, last = (start_of(step).astimezone(ZoneInfo(timezone)).date() for step in (steps[0], steps[-1]))
    return Horizon(first, (last - first).days + 1, timezone)
