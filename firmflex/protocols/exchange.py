"""Requests and replies over a link that may lose, repeat and reorder messages."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from firmflex.errors import FirmFlexError
from firmflex.protocols.clock import Clock
from firmflex.protocols.messages import Address, AnyBody, Body, Failure, Message
from firmflex.timeline import STEP_SECONDS

FIRST_RETRY_S = 2.0
LONGEST_RETRY_S = 8.0
MOST_HANDLERS_AT_WORK = 1000
MOST_SENDERS = 1_000_000

cause: ContextVar[str] = ContextVar("cause", default="")
"""The request or appointment that a task works on. Only what is asked for a cause is journaled."""

Reply = TypeVar("Reply", bound=Body)
Handler = Callable[[Address, Any], AnyBody | Awaitable[AnyBody]]
Post = Callable[[str, Message], None]
_log = logging.getLogger(__name__)


class NoAnswer(FirmFlexError):
    """An agent that the negotiation cannot do without stayed silent or failed."""


class Party(Protocol):
    """One side of the negotiation. A handler that raises is answered with `Failure`."""

    @property
    def handlers(self) -> Mapping[type, Handler]: ...

    def trusts(self, sender: Address, body: Body) -> bool: ...


@dataclass(slots=True)
class Round:
    """Requests that went out together, under one id."""

    requests: list[tuple[Sequence[Address], AnyBody]]
    cause: str
    waiting: set[Address]
    complete: asyncio.Future[None]
    id: int = 0
    replies: dict[Address, Message] = field(default_factory=dict)


class Witness(Protocol):
    """Learns all that an exchange takes in, and holds back what it sends until that is safe: a journal."""

    replaying: bool

    def refusal(self, body: Body) -> Failure | None: ...

    async def recall(self, exchange: "Exchange", asked: Round) -> dict[Address, AnyBody] | None: ...

    def asks(self, exchange: "Exchange", asked: Round) -> None: ...

    def heard(self, exchange: "Exchange", asked: Round) -> None: ...

    def handles(
        self, exchange: "Exchange", sender: Address, request: Message, reply: AnyBody | None
    ) -> None: ...

    def finishes(self, exchange: "Exchange", sender: Address, request: Message, reply: AnyBody) -> None: ...

    def send(self, post: Post, container: str, message: Message, request: Body) -> None: ...


class Exchange:
    """One agent's end of all its conversations.

    A request is sent again until it is answered or patience runs out. A receiver remembers the last request
    of each sender and lane: a repeat gets the same reply without being handled again, and an older one none.
    """

    def __init__(self, name: str, post: Post, clock: Clock) -> None:
        self.name, self.clock, self._post = name, clock, post
        self.party: Party | None = None
        self.witness: Witness | None = None
        # Starting from the time keeps ids rising across a restart without a journal.
        self.last_id = time.time_ns() // 1000
        self.rounds: dict[int, Round] = {}
        self.answered: dict[tuple[Address, str], tuple[int, AnyBody | None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def ask_each(
        self,
        requests: Iterable[tuple[Sequence[Address], AnyBody]],
        patience_s: float,
        first_retry_s: float = math.inf,
    ) -> dict[Address, AnyBody]:
        """Send each body to its receivers, and return the replies that come in time."""
        requests, loop, witness = list(requests), asyncio.get_running_loop(), self.witness
        if not (waiting := {address for receivers, _ in requests for address in receivers}):
            return {}
        asked = Round(requests, cause.get(), waiting, loop.create_future())
        if witness and witness.replaying and (recalled := await witness.recall(self, asked)) is not None:
            return recalled
        if not asked.id:
            self.last_id = asked.id = self.last_id + 1
            if witness:
                witness.asks(self, asked)
        self.rounds[asked.id] = asked
        deadline, pause_s = loop.time() + patience_s, min(first_retry_s, FIRST_RETRY_S)
        try:
            while waiting and loop.time() < deadline:
                for receivers, body in requests:
                    self._request([to for to in receivers if to in waiting], asked.id, body)
                await asyncio.wait([asked.complete], timeout=min(pause_s, deadline - loop.time()))
                pause_s = min(2 * pause_s, LONGEST_RETRY_S)
        finally:
            del self.rounds[asked.id]
        if witness:
            witness.heard(self, asked)
        return {sender: reply.body for sender, reply in asked.replies.items()}

    async def ask(self, receiver: Address, body: AnyBody, expected: type[Reply], patience_s: float) -> Reply:
        reply = (await self.ask_each([([receiver], body)], patience_s)).get(receiver)
        if isinstance(reply, expected):
            return reply
        why = reply.reason if isinstance(reply, Failure) else f"no valid answer within {patience_s:g} s"
        raise NoAnswer(
            f"{receiver.agent} in container {receiver.container} failed on {type(body).__name__}: {why}"
        )

    def _request(self, receivers: Sequence[Address], request_id: int, body: AnyBody) -> None:
        by_container = defaultdict(list)
        for agent, container in receivers:
            by_container[container].append(agent)
        now = self.clock.now()
        for container, agents in by_container.items():
            message = Message(self.name, agents, request_id, False, now, now + STEP_SECONDS, body)
            self._send(container, message, body)

    def _send(self, container: str, message: Message, request: Body) -> None:
        if self.witness:
            self.witness.send(self._post, container, message, request)
        else:
            self._post(container, message)

    def receive(self, sender: Address, message: Message) -> None:
        if self.witness and self.witness.replaying:
            return
        if not message.reply:
            if self._admits(sender, message):
                self.handle(sender, message)
        elif (asked := self.rounds.get(message.id)) and sender in asked.waiting:
            asked.waiting.remove(sender)
            asked.replies[sender] = message
            if not asked.waiting:
                asked.complete.set_result(None)

    def _admits(self, sender: Address, request: Message) -> bool:
        """Whether a request is new and to be handled. A repeat and a refusal are answered here."""
        body, party = request.body, self.party
        if party is None or type(body) not in party.handlers or not party.trusts(sender, body):
            _log.warning("%s ignores %s from %r.", self.name, type(body).__name__, sender)
            return False
        last_id, last_reply = self.answered.get((sender, body.lane), (-1, None))
        if request.id == last_id and last_reply is not None:
            self._reply(sender, request, last_reply)
        if request.id <= last_id or (body.timed and not request.expires_at >= self.clock.now()):
            return False
        if len(self._tasks) >= MOST_HANDLERS_AT_WORK or (last_id < 0 and len(self.answered) >= MOST_SENDERS):
            return False  # The sender asks again.
        if self.witness and (refusal := self.witness.refusal(body)):
            self.answered[sender, body.lane] = request.id, refusal
            self._reply(sender, request, refusal)
            return False
        return True

    def handle(self, sender: Address, request: Message) -> asyncio.Task[None] | None:
        """Give the party a request that was admitted. Returns the task of a handler that has to wait."""
        assert self.party
        body = request.body
        if body.timed:
            self.clock.observe(request.sent_at)
        self.answered[sender, body.lane] = request.id, None
        try:
            reply = self.party.handlers[type(body)](sender, body)
        except Exception as error:
            reply = self._failure(body, error)
        if isinstance(reply, Body):
            if self.witness:
                self.witness.handles(self, sender, request, reply)
            self.settle(sender, request, reply)
            return None
        task = asyncio.create_task(self._reply_later(sender, request, reply))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        if isinstance(reply, Coroutine):
            # A task that is cancelled before its first turn would leave it unawaited.
            task.add_done_callback(lambda _: reply.close())
        return task

    async def _reply_later(self, sender: Address, request: Message, pending: Awaitable[AnyBody]) -> None:
        cause.set(cause_of(sender, request.id))
        if self.witness:
            self.witness.handles(self, sender, request, None)
        try:
            reply = await pending
        except Exception as error:
            reply = self._failure(request.body, error)
        if self.witness:
            self.witness.finishes(self, sender, request, reply)
        self.settle(sender, request, reply)

    def _failure(self, body: Body, error: Exception) -> Failure:
        expected = isinstance(error, FirmFlexError)
        if not (self.witness and self.witness.replaying):
            _log.error("%s failed on %s: %s", self.name, type(body).__name__, error, exc_info=not expected)
        return Failure(str(error) if expected else f"{type(error).__name__}: {error}")

    def settle(self, sender: Address, request: Message, reply: AnyBody) -> None:
        """Send the reply to a request, and keep it for repeats."""
        lane = sender, request.body.lane
        if self.answered[lane][0] == request.id:
            self.answered[lane] = request.id, reply
        self._reply(sender, request, reply)

    def _reply(self, sender: Address, request: Message, reply: AnyBody) -> None:
        message = Message(
            self.name, [sender.agent], request.id, True, self.clock.now(), request.expires_at, reply
        )
        self._send(sender.container, message, request.body)

    async def close(self) -> None:
        """Stop the handlers that are still at work."""
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)


def cause_of(sender: Address, request_id: int) -> str:
    return f"{sender.container}/{sender.agent}/{request_id}"
