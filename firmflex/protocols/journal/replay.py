"""Gives a container's agents their journaled input again, in order, and checks that they promise the same.

Nothing is sent meanwhile. A round that had not ended goes on afterwards under its old id, so that those who
have answered it give the same reply and do nothing twice.
"""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NoReturn

import msgspec

from firmflex.errors import FirmFlexError
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Exchange, Round, cause_of
from firmflex.protocols.journal import entries as e
from firmflex.protocols.messages import Address, AnyBody, Failure, Message

# An agent takes its next step within a few turns of the event loop, unless its container is still starting.
_TURNS = 50
_PATIENCE_S, _PAUSE_S = 30.0, 0.05
# Ids that were used without a cause are in no entry.
_SPARE_IDS = 2**20
_Recalled = asyncio.Future[dict[Address, AnyBody] | None]


class Diverged(FirmFlexError):
    """The agents no longer do what their journal says they did."""


def asked_check(asked: Round, container: str) -> int:
    """Covers the requests that leave the container."""
    return e.checksum(body for to, body in asked.requests if any(one.container != container for one in to))


@dataclass(slots=True)
class _Past:
    """Tells the time of the entry in hand."""

    clock: Clock
    replay: "Replay"

    def now(self) -> float:
        return self.replay.at

    def observe(self, sent_at: float) -> None:
        self.clock.observe(sent_at)

    async def until(self, moment: float) -> None:
        await self.clock.until(moment)


class Replay:
    def __init__(self, container: str, exchanges: Mapping[str, Exchange]) -> None:
        self._container, self._exchanges = container, exchanges
        self.at = 0.0
        self._forgotten_before = -math.inf
        self._asking: dict[tuple[str, str], deque[tuple[Round, _Recalled]]] = defaultdict(deque)
        self._open: dict[tuple[str, int], tuple[Round, _Recalled]] = {}
        self._working: dict[tuple[str, str], tuple[asyncio.Task[None], Address, Message]] = {}
        self._checks: dict[tuple[str, str], int] = {}
        # What agents of this container say to each other, by sender, receiver and id.
        self._requests: dict[tuple[str, str, int], AnyBody] = {}
        self._replies: dict[tuple[str, str, int], AnyBody] = {}

    async def recall(self, exchange: Exchange, asked: Round) -> dict[Address, AnyBody] | None:
        """The round's replies, or None once the replay is over and they are still to be asked for."""
        recalled: _Recalled = asyncio.get_running_loop().create_future()
        self._asking[exchange.name, asked.cause].append((asked, recalled))
        return await recalled

    def replied(
        self, exchange: Exchange, sender: Address, request: Message, reply: AnyBody | None, check: int
    ) -> None:
        if reply is not None:
            self._checks[exchange.name, cause_of(sender, request.id)] = check
            if sender.container == self._container:
                self._replies[exchange.name, sender.agent, request.id] = reply

    async def play(self, pages: Iterable[bytes]) -> None:
        clocks = {exchange: exchange.clock for exchange in self._exchanges.values()}
        for exchange, clock in clocks.items():
            exchange.clock = _Past(clock, self)
        try:
            for page in pages:
                for entry in e.read_page(page):
                    await self._play(entry)
                await asyncio.sleep(0)
        except (ValueError, msgspec.DecodeError, KeyError) as error:
            raise Diverged(
                f"The journal of container {self._container} is damaged or of other agents ({error!r})."
            ) from error
        finally:
            for exchange, clock in clocks.items():
                exchange.clock = clock
        for key in self._checks.keys() & self._working.keys():
            del self._working[key]
        for task, _, request in self._working.values():
            if self._is_forgotten(e.step_of(request.body)):
                task.cancel()

    def hand_over(self) -> None:
        """Let all that still wait go on."""
        for _, recalled in (*self._open.values(), *(one for own in self._asking.values() for one in own)):
            if not recalled.done():
                recalled.set_result(None)
        for held in (self._open, self._asking, self._working, self._checks, self._requests, self._replies):
            held.clear()

    async def _play(self, entry: e.Entry) -> None:
        match entry:
            case e.Handled():
                await self._handle(entry)
            case e.Asked():
                await self._ask(entry)
            case e.Heard():
                await self._hear(entry)
            case e.Finished():
                await self._finish(entry)
            case e.Carried():
                if isinstance(party := self._exchanges[entry.agent].party, e.Carries):
                    party.carry(entry.state)
            case e.Forgotten():
                self._forgotten_before = entry.step or 0
                for name in entry.last_ids.keys() & self._exchanges.keys():
                    self._pass(self._exchanges[name], entry.last_ids[name])

    async def _handle(self, entry: e.Handled) -> None:
        self.at, sender, cause = entry.at, entry.sender, cause_of(entry.sender, entry.id)
        stored = next(e.unpacked([entry.message])) if entry.message else None
        for agent, check in zip(entry.agents, entry.checks, strict=True):
            if (request := stored) is None:
                if (body := self._requests.pop((sender.agent, agent, entry.id), None)) is None:
                    self._differs(entry, sender.agent, f"does not ask {agent} as it did")
                    continue
                request = Message(sender.agent, [], entry.id, False, entry.at, math.inf, body)
            if task := self._exchanges[agent].handle(sender, request):
                self._working[agent, cause] = task, sender, request
                await asyncio.sleep(0)
            if check != (e.WAITS if task else self._checks.pop((agent, cause))):
                self._differs(entry, agent, f"answers {type(request.body).__name__} differently")

    async def _ask(self, entry: e.Asked) -> None:
        key = entry.agent, entry.cause
        self._pass(self._exchanges[entry.agent], entry.id)
        patient = not self._is_forgotten(entry.step) and key not in self._working
        while True:
            if not await _until(lambda: self._asking.get(key), patient):
                self._differs(entry, entry.agent, f"no longer sends {entry.kind}")
                return
            asked, recalled = self._asking[key].popleft()
            if type(asked.requests[0][1]).__name__ == entry.kind:
                break
            self._differs(entry, entry.agent, f"sends something other than {entry.kind}")
            recalled.set_result({})
        asked.id, self._open[entry.agent, entry.id] = entry.id, (asked, recalled)
        if asked_check(asked, self._container) != entry.check:
            self._differs(entry, entry.agent, f"sends another {entry.kind}")
        for receivers, body in asked.requests:
            for agent, container in receivers:
                if container == self._container:
                    self._requests[entry.agent, agent, entry.id] = body

    async def _hear(self, entry: e.Heard) -> None:
        if (found := self._open.pop((entry.agent, entry.id), None)) is None:
            self._differs(entry, entry.agent, "no longer asks what it asked")
            return
        self.at, stored, own, replies = entry.at, e.unpacked(entry.batches), set(entry.own), {}
        for sender in entry.senders:
            if sender.container != self._container or sender.agent not in own:
                replies[sender] = next(stored).body
            elif (reply := self._replies.pop((sender.agent, entry.agent, entry.id), None)) is not None:
                replies[sender] = reply
            else:
                self._differs(entry, sender.agent, f"does not answer {entry.agent}")
        if not found[1].done():
            found[1].set_result(replies)
        await asyncio.sleep(0)

    async def _finish(self, entry: e.Finished) -> None:
        key = entry.agent, entry.cause
        if (working := self._working.pop(key, None)) is None:
            self._differs(entry, entry.agent, "is not at work on a request that it answered")
            return
        task, sender, request = working
        if not await _until(lambda: key in self._checks):
            task.cancel()
            if entry.check == e.FAILED:  # It gave up waiting, which it need not do again.
                exchange, failure = self._exchanges[entry.agent], Failure(entry.failure)
                self.replied(exchange, sender, request, failure, e.FAILED)
                exchange.settle(sender, request, failure)
        if self._checks.pop(key, None) != entry.check:
            self._differs(entry, entry.agent, f"answers {type(request.body).__name__} differently")

    @staticmethod
    def _pass(exchange: Exchange, used_id: int) -> None:
        """New ids must be higher, even if the machine's clock was set back."""
        exchange.last_id = max(exchange.last_id, used_id + _SPARE_IDS)

    def _is_forgotten(self, step: int | None) -> bool:
        return step is not None and step < self._forgotten_before

    def _differs(self, entry: e.Entry, agent: str, how: str) -> None:
        if not self._is_forgotten(entry.step):
            self._stop(agent, how)

    def _stop(self, agent: str, how: str) -> NoReturn:
        raise Diverged(
            f"Container {self._container} cannot carry on from its journal: {agent} {how}. That happens "
            "with other code, or with a site whose planning stopped at its time limit."
        )


async def _until(condition: Callable[[], object], patient: bool = False) -> bool:
    for turn in range(_TURNS + patient * round(_PATIENCE_S / _PAUSE_S)):
        if condition():
            return True
        await asyncio.sleep(0 if turn < _TURNS else _PAUSE_S)
    return False
