"""The aggregator of a pool whose members come, go and fall silent while the clock runs."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, NoReturn

from firmflex.agents.aggregator import AggregatorAgent
from firmflex.agents.live_device import HEARTBEAT_S
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import AggregatorSide, Policy
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Exchange, Post
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.pool import Pool
from firmflex.protocols.roster import Line
from firmflex.timeline import STEP_SECONDS, start_of

SILENT_AFTER_S = 4 * HEARTBEAT_S
# Each round of a step that runs out halves the patience for the next, down to this share.
_LEAST_PATIENCE = 1 / 16
_SENDING_S = 0.01
GATHERING_S = 3.0
_MOST_PUT_OFF = 1000
_MOST_NAMED = 10
# By then the market has given up on settling a day.
KEPT_STEPS = 3 * 96
_log = logging.getLogger(__name__)


class PromptExchange(Exchange):
    """Bounds the time that silent members cost in a step, however many rounds a gate takes.

    A member that has missed a round is still asked for the rest of that step, but not waited for.
    """

    def __init__(self, name: str, post: Post, clock: Clock) -> None:
        super().__init__(name, post, clock)
        self.late_answers = 0
        self.unawaited: set[Address] = set()
        self._step, self._share = -1, 1.0

    async def ask_each(
        self,
        requests: Iterable[tuple[Sequence[Address], AnyBody]],
        patience_s: float,
        first_retry_s: float = math.inf,
    ) -> dict[Address, AnyBody]:
        if self.witness and self.witness.replaying:
            return await super().ask_each(requests, patience_s, first_retry_s)
        if (step := int(self.clock.now() // STEP_SECONDS)) != self._step:
            self._step, self._share, self.unawaited = step, 1.0, set()
        requests = list(requests)
        awaited = {member for members, _ in requests for member in members} - self.unawaited
        patience_s = patience_s * self._share if awaited else _SENDING_S
        replies = await super().ask_each(requests, patience_s, first_retry_s)
        if late := awaited - replies.keys() - self.unawaited:
            self.unawaited |= late
            self._share = max(self._share / 2, _LEAST_PATIENCE)
            self.late_answers += len(late)
            about = {"count": len(late), "members": sorted(map(_name, late))[:_MOST_NAMED]}
            request = type(requests[0][1]).__name__
            _log.warning("Not every member has answered %s in time.", request, extra={"fields": about})
        return replies

    def receive(self, sender: Address, message: m.Message) -> None:
        super().receive(sender, message)
        if message.reply and self.unawaited:
            self._end_rounds()

    def give_up_on(self, member: Address) -> None:
        self.unawaited.add(member)
        self._end_rounds()

    def _end_rounds(self) -> None:
        for asked in self.rounds.values():
            if asked.waiting and asked.waiting <= self.unawaited:
                asked.waiting.clear()
                asked.complete.set_result(None)


class LiveAggregatorAgent(AggregatorAgent):
    """Takes a repeated `Join` as a heartbeat, and a member that is lost as one that has left.

    After a start it lets members join before it answers the market, as it may have to take over their days.
    """

    def __init__(self, name: str, post: Post, clock: Clock, patience_s: float) -> None:
        super().__init__(name, post, clock, patience_s, 0)
        self._post = post
        self.exchange = self.prompt = PromptExchange(name, post, clock)
        self.pool = Pool(Line(self.exchange, patience_s))
        self.losses = 0
        self.gathering = True
        self._put_off: deque[tuple[m.Message, dict[str, Any]]] = deque(maxlen=_MOST_PUT_OFF)
        self._heard: dict[Address, tuple[float, m.Join | None]] = {}

    def sell_to(self, market: Address, operator: Address, policy: Policy) -> None:
        self.exchange.party = side = AggregatorSide(self.pool, market, operator, policy)
        plan_day = side.handlers[m.Plan]

        def plan(sender: Address, body: m.Plan) -> AnyBody | Awaitable[AnyBody]:
            for day in [day for day in self.pool.days if day.stop + KEPT_STEPS < body.day.start]:
                _log.error("The day from %s was never settled, and is dropped.", start_of(day.start))
                self.pool.forget(day)
            return plan_day(sender, body)

        side.handlers[m.Plan] = plan

    @property
    def replaying(self) -> bool:
        return bool(self.exchange.witness and self.exchange.witness.replaying)

    def handle_message(self, content: m.Message, meta: dict[str, Any]) -> None:
        sender, body = meta["sender"], content.body
        if content.reply or self.replaying:
            super().handle_message(content, meta)
        elif not isinstance(body, m.Join | m.Leave):
            if self.gathering:
                self._put_off.append((content, meta))
            else:
                super().handle_message(content, meta)
        elif body == self._heard.get(sender, (0, None))[1]:
            # It changes nothing, so it need not fill the journal.
            self._heard[sender], now = (time.monotonic(), body), self.exchange.clock.now()
            done = m.Message(self.exchange.name, [sender.agent], content.id, True, now, now, m.Done())
            self._post(sender.container, done)
        else:
            before = self.exchange.answered.get((sender, body.lane))
            super().handle_message(content, meta)
            if before != self.exchange.answered.get((sender, body.lane)) == (content.id, m.Done()):
                self._note(sender, body)

    def _note(self, member: Address, body: m.Join | m.Leave) -> None:
        if isinstance(body, m.Join):
            self._heard[member] = time.monotonic(), body
            self.prompt.unawaited.discard(member)
            _log.info("A member has joined.", extra=_about(member))
        elif self._heard.pop(member, None):
            self.prompt.give_up_on(member)
            _log.info("A member has left.", extra=_about(member))

    def lose(self, container: str) -> None:
        for member in [member for member in self._heard if member.container == container]:
            self._lose(member, "its connection has broken")

    def _lose(self, member: Address, why: str) -> None:
        """As a request in the member's name, since a journal replays requests only."""
        del self._heard[member]
        self.losses += 1
        last_id, now = self.exchange.answered.get((member, m.Leave.lane), (0,))[0], self.exchange.clock.now()
        self.exchange.handle(member, m.Message(member.agent, [], last_id, False, now, now, m.Leave()))
        self.prompt.give_up_on(member)
        _log.warning("A member is lost: %s.", why, extra=_about(member))

    async def keep_watch(self, call_members: Callable[[], None]) -> NoReturn:
        """`call_members` has them all join at once."""
        while self.replaying:  # noqa: ASYNC110 (the journal has no event for it)
            await asyncio.sleep(0.05)
        # Members from the journal get as long as any other to be heard.
        self._heard = dict.fromkeys(self.pool.members, (time.monotonic(), None)) | self._heard
        call_members()
        await asyncio.sleep(GATHERING_S)
        self.gathering = False
        while self._put_off:
            self.handle_message(*self._put_off.popleft())
        while True:
            # Taken before the sleep, so that heartbeats which waited out a long computation are read first.
            oldest = time.monotonic() - SILENT_AFTER_S
            await asyncio.sleep(SILENT_AFTER_S / 60)
            for member in [member for member, (at, _) in self._heard.items() if at < oldest]:
                self._lose(member, "its heartbeat has stopped")


def _about(member: Address) -> dict[str, object]:
    return {"fields": {"member": _name(member)}}


def _name(member: Address) -> str:
    return f"{member.container}/{member.agent}"
