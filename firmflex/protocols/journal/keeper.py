"""One container's journal: nothing leaves the container before what led to it is in the store."""

import asyncio
import logging
from collections.abc import Iterable
from typing import NoReturn

import msgspec
from msgspec.structs import replace

from firmflex.errors import FirmFlexError
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Exchange, Post, Round, cause_of
from firmflex.protocols.journal import entries as e
from firmflex.protocols.journal.forgetting import forget
from firmflex.protocols.journal.replay import Diverged, Replay, asked_check
from firmflex.protocols.messages import Address, AnyBody, Body, Failure, Message

MOST_UNWRITTEN_BYTES = 256_000_000
_ENTRY_BYTES = 100
_EARLY_COMMIT_BYTES = 8_000_000
# To answer one of these is to promise something new.
_PROMISES = (m.Plan, m.Replan, m.Tender, m.Reserve, m.SpotGate, m.Quote, m.Settlement, m.Payout)
_log = logging.getLogger(__name__)


class Journal:
    """`keep` the container's exchanges before they start, then `run` it beside the container's work.

    While the store cannot be written, the agents deliver what they owe and refuse anything new. A journal
    that `halts` is a run's: it sends nothing more instead, `run` raises, and it never forgets.
    """

    def __init__(self, container: str, store: e.Store, halts: bool = False) -> None:
        self.container, self._store, self._halts = container, store, halts
        self._memories = store.memories()
        self._replayed: dict[str, Exchange] = {}
        self._replay = Replay(container, self._replayed)
        self.replaying = next(store.pages(), None) is not None
        self.unwritable: e.Unwritable | None = None
        self._entries: list[e.Entry] = []
        self._unwritten_bytes = 0
        self._last_handled: tuple[Message, e.Handled] | None = None
        self._carried: dict[str, bytes | None] = {}
        self._changed: set[Exchange] = set()
        self._outbox: list[tuple[Post, str, Message, Body]] = []
        self._commit_due = False
        self._trouble: FirmFlexError | None = None
        self._troubled = asyncio.Event()

    def keep(self, exchanges: Iterable[Exchange]) -> None:
        """Each must have its party by now. One that `Remembers` gets its state back at once."""
        for exchange in exchanges:
            exchange.witness = self
            if not (hasattr(exchange.party, "memory") and isinstance(exchange.party, e.Remembers)):
                self._replayed[exchange.name] = exchange
                if hasattr(exchange.party, "carried") and not self._halts:
                    self._carried[exchange.name] = None
            elif stored := self._memories.pop(exchange.name, None):
                try:
                    _restore(exchange, exchange.party, stored)
                except (ValueError, msgspec.DecodeError) as error:
                    raise Diverged(f"The journal's state of {exchange.name} is damaged ({error}).") from error

    async def run(self) -> NoReturn:
        """Bring the agents to where they were. Raises if they come out differently, or the store fails."""
        if self.replaying:
            await self._replay.play(self._store.pages())
            self.replaying = False
            self._replay.hand_over()
        await self._troubled.wait()
        assert self._trouble
        raise self._trouble

    def forget(self, step: int) -> None:
        """Drop what concerns only earlier steps. `step` is the first of the oldest day not yet settled."""
        if not self.replaying and self._write():
            try:
                forget(self._store, step, {name: end.last_id for name, end in self._replayed.items()})
            except e.Unwritable as error:
                _log.warning("Old entries stay for now. %s", error)

    def changed(self, exchange: Exchange) -> None:
        """Save a party that `Remembers` anew. Only needed after a change outside its handlers."""
        self._changed.add(exchange)
        self._commit_soon()

    # What an exchange tells its witness

    def refusal(self, body: Body) -> Failure | None:
        if self.unwritable and isinstance(body, _PROMISES) and not self._write():
            return _refusal()
        return None

    async def recall(self, exchange: Exchange, asked: Round) -> dict[Address, AnyBody] | None:
        return await self._replay.recall(exchange, asked)

    def asks(self, exchange: Exchange, asked: Round) -> None:
        if asked.cause:
            check = asked_check(asked, self.container)
            step, kind = e.step_of(body := asked.requests[0][1]), type(body).__name__
            self._add(e.Asked(step, exchange.name, asked.cause, asked.id, kind, check))

    def heard(self, exchange: Exchange, asked: Round) -> None:
        if not asked.cause:
            return
        self._note_carried(exchange)
        own = [sender.agent for sender in asked.replies if self._replays(sender)]
        batches = e.packed([reply for sender, reply in asked.replies.items() if not self._replays(sender)])
        step, now = e.step_of(asked.requests[0][1]), exchange.clock.now()
        entry = e.Heard(step, now, exchange.name, asked.id, list(asked.replies), own, batches)
        self._add(entry, sum(map(len, batches)))

    def handles(self, exchange: Exchange, sender: Address, request: Message, reply: AnyBody | None) -> None:
        check = e.WAITS if reply is None else e.check_of(reply, sender.container != self.container)
        if self.replaying:
            self._replay.replied(exchange, sender, request, reply, check)
        elif exchange.name not in self._replayed:
            self.changed(exchange)
        elif self._last_handled and self._last_handled[0] is request:
            self._last_handled[1].agents.append(exchange.name)
            self._last_handled[1].checks.append(check)
        else:
            self._note_carried(exchange)
            asked = self._replayed[sender.agent].rounds.get(request.id) if self._replays(sender) else None
            message = b"" if asked and asked.cause else e.packed([replace(request, to=[])])[0]
            step, now = e.step_of(request.body), exchange.clock.now()
            entry = e.Handled(step, now, sender, request.id, message, [exchange.name], [check])
            self._add(entry, len(message))
            self._last_handled = request, entry

    def finishes(self, exchange: Exchange, sender: Address, request: Message, reply: AnyBody) -> None:
        check = e.check_of(reply, sender.container != self.container)
        if self.replaying:
            self._replay.replied(exchange, sender, request, reply, check)
        else:
            why = reply.reason if isinstance(reply, Failure) else ""
            step = e.step_of(request.body)
            self._add(e.Finished(step, exchange.name, cause_of(sender, request.id), check, why))

    def send(self, post: Post, container: str, message: Message, request: Body) -> None:
        if self.replaying:
            return
        if container == self.container:
            post(container, message)
        else:
            self._outbox.append((post, container, message, request))
            self._commit_soon()

    def _note_carried(self, exchange: Exchange) -> None:
        if exchange.name in self._carried:
            assert isinstance(exchange.party, e.Carries)
            if (state := exchange.party.carried()) != self._carried[exchange.name]:
                self._carried[exchange.name] = state
                self._add(e.Carried(None, exchange.name, state), len(state))

    def _replays(self, agent: Address) -> bool:
        return agent.container == self.container and agent.agent in self._replayed

    def _add(self, entry: e.Entry, size_bytes: int = 0) -> None:
        self._entries.append(entry)
        self._last_handled = None
        self._unwritten_bytes += _ENTRY_BYTES + size_bytes
        if self._unwritten_bytes > _EARLY_COMMIT_BYTES:
            self._commit_soon()

    def _commit_soon(self) -> None:
        if not self._commit_due:
            self._commit_due = True
            asyncio.get_running_loop().call_soon(self._commit)

    def _commit(self) -> None:
        outbox, self._outbox, self._commit_due = self._outbox, [], False
        written = self._write()
        for post, container, message, request in () if self._trouble else outbox:
            if written or not isinstance(request, _PROMISES if message.reply else (*_PROMISES, m.Award)):
                post(container, message)
            elif message.reply:
                post(container, replace(message, body=_refusal()))

    def _write(self) -> bool:
        if self._trouble:
            return False
        try:
            if self._entries or self._changed:
                memories = {exchange.name: _memory(exchange) for exchange in self._changed}
                self._store.append(e.write_page(self._entries) if self._entries else None, memories)
        except e.Unwritable as error:
            if self._halts or self._unwritten_bytes > MOST_UNWRITTEN_BYTES:
                self._trouble = error
                self._troubled.set()
            elif not self.unwritable:
                _log.error("%s Until then, container %s promises nothing new.", error, self.container)
            self.unwritable = error
            return False
        if self.unwritable:
            _log.warning("The journal of container %s is written again.", self.container)
        self._entries, self._changed, self._unwritten_bytes = [], set(), 0
        self._last_handled = self.unwritable = None
        return True

    def close(self) -> None:
        """Write what is left, and send nothing more."""
        self._write()
        self._trouble = self._trouble or FirmFlexError("The journal is closed.")


def _refusal() -> Failure:
    return Failure("its journal cannot be written, so it promises nothing new")


def _restore(exchange: Exchange, party: e.Remembers, stored: bytes) -> None:
    memory = msgspec.msgpack.decode(stored, type=e.Memory)
    party.recall(memory.state)
    for sender, lane, request_id, reply in memory.answered:
        exchange.answered[sender, lane] = request_id, next(e.unpacked([reply])).body


def _memory(exchange: Exchange) -> bytes:
    assert isinstance(exchange.party, e.Remembers)
    answered = [
        (sender, lane, request_id, e.packed([e.bare(reply)])[0])
        for (sender, lane), (request_id, reply) in exchange.answered.items()
        if reply is not None
    ]
    return msgspec.msgpack.encode(e.Memory(exchange.party.memory(), answered))
