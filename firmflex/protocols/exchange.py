"""Requests and replies over a link that may lose, repeat and reorder messages."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from firmflex.errors import FirmFlexError
from firmflex.protocols.clock import Clock
from firmflex.protocols.messages import Address, AnyBody, Body, Failure, Message
from firmflex.timeline import STEP_SECONDS

FIRST_RETRY_S = 2.0
LONGEST_RETRY_S = 8.0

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
class _Round:
    waiting: set[Address]
    complete: asyncio.Future[None]
    replies: dict[Address, AnyBody] = field(default_factory=dict)


class Exchange:
    """One agent's end of all its conversations.

    A request is sent again until it is answered or patience runs out. A receiver remembers the last request
    of each sender and lane: a repeat gets the same reply without being handled again, and an older one none.
    """

    def __init__(self, name: str, post: Post, clock: Clock) -> None:
        self.name, self.clock, self._post = name, clock, post
        self.party: Party | None = None
        # Starting from the time keeps ids rising across a restart.
        self._last_id = time.time_ns() // 1000
        self._rounds: dict[int, _Round] = {}
        self._answered: dict[tuple[Address, str], tuple[int, AnyBody | None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def ask_each(
        self, requests: Iterable[tuple[Sequence[Address], AnyBody]], patience_s: float
    ) -> dict[Address, AnyBody]:
        """Send each body to its receivers, and return the replies that come in time."""
        requests = list(requests)
        loop = asyncio.get_running_loop()
        self._last_id = request_id = self._last_id + 1
        waiting = {address for receivers, _ in requests for address in receivers}
        self._rounds[request_id] = asked = _Round(waiting, loop.create_future())
        deadline, pause_s = loop.time() + patience_s, FIRST_RETRY_S
        try:
            while waiting and loop.time() < deadline:
                for receivers, body in requests:
                    self._send([to for to in receivers if to in waiting], request_id, body)
                await asyncio.wait([asked.complete], timeout=min(pause_s, deadline - loop.time()))
                pause_s = min(2 * pause_s, LONGEST_RETRY_S)
        finally:
            del self._rounds[request_id]
        return asked.replies

    async def ask(self, receiver: Address, body: AnyBody, expected: type[Reply], patience_s: float) -> Reply:
        reply = (await self.ask_each([([receiver], body)], patience_s)).get(receiver)
        if isinstance(reply, expected):
            return reply
        why = reply.reason if isinstance(reply, Failure) else f"no valid answer within {patience_s:g} s"
        raise NoAnswer(
            f"{receiver.agent} in container {receiver.container} failed on {type(body).__name__}: {why}"
        )

    def _send(self, receivers: Sequence[Address], request_id: int, body: AnyBody) -> None:
        by_container = defaultdict(list)
        for agent, container in receivers:
            by_container[container].append(agent)
        now = self.clock.now()
        for container, agents in by_container.items():
            self._post(
                container, Message(self.name, agents, request_id, False, now, now + STEP_SECONDS, body)
            )

    def receive(self, sender: Address, message: Message) -> None:
        if not message.reply:
            self._handle(sender, message)
        elif (asked := self._rounds.get(message.id)) and sender in asked.waiting:
            asked.waiting.remove(sender)
            asked.replies[sender] = message.body
            if not asked.waiting:
                asked.complete.set_result(None)

    def _handle(self, sender: Address, request: Message) -> None:
        body, party = request.body, self.party
        if (
            party is None
            or (handler := party.handlers.get(type(body))) is None
            or not party.trusts(sender, body)
        ):
            _log.warning("%s ignores %s from %r.", self.name, type(body).__name__, sender)
            return
        last_id, last_reply = self._answered.get((sender, body.lane), (-1, None))
        if request.id == last_id and last_reply is not None:
            self._reply(sender, request, last_reply)
        if request.id <= last_id or (body.timed and not request.expires_at >= self.clock.now()):
            return
        if body.timed:
            self.clock.observe(request.sent_at)
        self._answered[sender, body.lane] = request.id, None
        try:
            reply = handler(sender, body)
        except Exception as error:
            reply = self._failure(body, error)
        if isinstance(reply, Body):
            self._reply(sender, request, reply)
        else:
            task = asyncio.create_task(self._reply_later(sender, request, reply))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _reply_later(self, sender: Address, request: Message, pending: Awaitable[AnyBody]) -> None:
        try:
            reply = await pending
        except Exception as error:
            reply = self._failure(request.body, error)
        self._reply(sender, request, reply)

    def _failure(self, body: Body, error: Exception) -> Failure:
        expected = isinstance(error, FirmFlexError)
        _log.error("%s failed on %s: %s", self.name, type(body).__name__, error, exc_info=not expected)
        return Failure(str(error) if expected else f"{type(error).__name__}: {error}")

    def _reply(self, sender: Address, request: Message, reply: AnyBody) -> None:
        lane = sender, request.body.lane
        if self._answered[lane][0] == request.id:
            self._answered[lane] = request.id, reply
        message = Message(
            self.name, [sender.agent], request.id, True, self.clock.now(), request.expires_at, reply
        )
        self._post(sender.container, message)

    async def close(self) -> None:
        """Stop the handlers that are still at work."""
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
