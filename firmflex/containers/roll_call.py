"""How containers that were started one by one find each other, and learn that the run is over.

The market's container calls again and again, and every other one answers each call. So the order in which
they start does not matter, and a lost message is made good by the next. It has a connection of its own, so
that a container that is refused never touches the agents' topics.
"""

import asyncio
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NoReturn, Self, TypeVar

import msgspec

from firmflex.agents.market import MARKET
from firmflex.containers.role_journal import RoleJournal, Seat
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.connection import Connection
from firmflex.protocols import topics

# Waits are counted in these pauses, not on the clock, so a container that was busy itself blames nobody.
PAUSE_S = 0.25
_FAREWELL_CALLS = 8
_EVERYONE = "all"
_SAME_TERMS = "Give every container the same scenario, --containers and version of FirmFlex"


@dataclass(frozen=True, slots=True)
class Meeting:
    """Where containers meet, what they must agree on, and how long they wait for one that is silent.

    With a folder for its `journal`, a container that is started again takes its part up where it left it.
    """

    broker: BrokerAddress
    network: str
    terms: str
    wait_s: float
    journal: Path | None = None


class _Word(msgspec.Struct, kw_only=True):
    """`token` tells apart two processes of one name. `failure` says why the sender gives up."""

    v: int = 1
    token: str
    terms: str
    over: bool = False
    failure: str = ""


class _Call(_Word):
    """`seats` has the token of each container that takes part."""

    seats: dict[str, str]
    started: bool


class _Answer(_Word):
    """`market` is the token of the call, so that a second market does not take the answer for its own."""

    warnings: list[str] = []
    market: str = ""


_Heard = TypeVar("_Heard", bound=_Word)


class _Speaker(Generic[_Heard]):
    def __init__(self, meeting: Meeting, name: str, heard: type[_Heard], inboxes: Collection[str]) -> None:
        self._meeting, self._name, self._heard = meeting, name, heard
        self.journal = RoleJournal(meeting.journal, name, f"{meeting.network} {meeting.terms}")
        self._seat = self.journal.seat() or Seat(secrets.token_hex(6))
        self._token = self._seat.token
        self.journal.keep(self._seat)
        self._trouble: FirmFlexError | None = None
        subscriptions = [f"{topics.inbox(meeting.network, inbox)}/roll" for inbox in inboxes]
        client_id = f"{meeting.network}-{name}-{self._token}"
        self._connection = Connection(meeting.broker, client_id, subscriptions, self._receive)

    async def __aenter__(self) -> Self:
        try:
            await self._connection.start()
        except BaseException:
            self.journal.close(over=False)
            raise
        return self

    async def _leave(self, error: BaseException | None) -> None:
        try:
            await self._connection.stop(flush_s=2.0)
        finally:
            self.journal.close(over=error is None)

    def _say(self, receiver: str, word: _Word) -> None:
        topic = f"{topics.topic(self._meeting.network, receiver, self._name)}/roll"
        self._connection.publish(topic, msgspec.msgpack.encode(word))

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            word = msgspec.msgpack.decode(payload, type=self._heard)
        except (ValueError, msgspec.DecodeError, RecursionError):
            return
        if word.token != self._token:
            self._hear(topic.split("/")[-2], word)

    def _hear(self, sender: str, word: _Heard) -> None:
        raise NotImplementedError

    def _refuse(self, name: str, cause: str, remedy: str) -> None:
        place = f"container {name} in network {self._meeting.network}"
        self._trouble = self._trouble or InputError(Problem(place, cause, remedy))

    async def _pause(self) -> None:
        await asyncio.sleep(PAUSE_S)
        if self._trouble:
            raise self._trouble


def _reason(error: BaseException | None) -> str:
    return "" if error is None else str(error) or "It was stopped."


class Leader(_Speaker[_Answer]):
    """The market's end. Use it with `async with`: leaving the block ends the run for all."""

    def __init__(self, meeting: Meeting, expected: Collection[str]) -> None:
        super().__init__(meeting, MARKET.container, _Answer, (MARKET.container, _EVERYONE))
        self._expected, self._started = expected, False
        self._seats, self._warnings = self._seat.others, self._seat.warnings
        self._silent_s = dict.fromkeys(self._seats, 0.0)

    async def gather(self) -> list[str]:
        """Wait until all containers are there, and start them. Returns their warnings."""
        waited_s = 0.0
        while missing := [name for name in self._expected if name not in self._seats]:
            if waited_s > self._meeting.wait_s:
                raise FirmFlexError(
                    f"No answer from {', '.join(missing)} within {self._meeting.wait_s:g} s. "
                    "Start every role with the same --broker and --network."
                )
            self._call()
            await self._pause()
            waited_s += PAUSE_S
        self.journal.keep(self._seat)
        self._started = True
        return self._warnings

    async def watch(self) -> NoReturn:
        """Raise when a container gives up or falls silent."""
        while True:
            self._call()
            await self._pause()
            for name in self._silent_s:
                self._silent_s[name] += PAUSE_S
                if self._silent_s[name] > self._meeting.wait_s:
                    raise FirmFlexError(f"Container {name} has been silent for {self._meeting.wait_s:g} s.")

    async def __aexit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        try:
            for _ in range(_FAREWELL_CALLS):
                self._call(over=True, failure=_reason(error))
                await asyncio.sleep(PAUSE_S)
                if not self._silent_s:
                    break
        finally:
            await self._leave(error)

    def _call(self, over: bool = False, failure: str = "") -> None:
        terms, seats, started = self._meeting.terms, self._seats, self._started
        self._say(
            _EVERYONE, _Call(seats, started, token=self._token, terms=terms, over=over, failure=failure)
        )

    def _hear(self, sender: str, word: _Answer) -> None:
        seated = self._seats.get(sender) == word.token
        if not seated and (self._started or sender in self._seats):
            return
        if sender == self._name:
            if not word.over:
                self._refuse(sender, "another one is running", "Stop it, or choose another --network")
        elif word.terms != self._meeting.terms or sender not in self._expected:
            self._refuse(sender, "it plays another scenario than the market", _SAME_TERMS)
        elif word.over:
            self._silent_s.pop(sender, None)
            self._trouble = self._trouble or FirmFlexError(f"Container {sender} gave up: {word.failure}")
        elif word.market == self._token:
            self._seats[sender], self._silent_s[sender] = word.token, 0.0
            self._warnings += [] if seated else word.warnings


class Follower(_Speaker[_Call]):
    """Any other container's end. Use it with `async with`: leaving the block early ends the run for all."""

    def __init__(self, meeting: Meeting, name: str) -> None:
        super().__init__(meeting, name, _Call, (_EVERYONE,))
        self._warnings: list[str] | None = None
        self._last: _Call | None = None
        self._silent_s = 0.0

    async def report(self, warnings: list[str]) -> None:
        """Say that this container is ready, and wait until all are."""
        self._warnings = warnings
        while not (self._last and self._last.started):
            await self._listen()
        self._seat.market = self._last.token
        self.journal.keep(self._seat)

    async def until_over(self) -> None:
        while not (self._last and self._last.over):
            await self._listen()

    async def _listen(self) -> None:
        await self._pause()
        self._silent_s += PAUSE_S
        if self._silent_s > self._meeting.wait_s:
            raise FirmFlexError(
                f"No word from the market for {self._meeting.wait_s:g} s. "
                "It must run with the same --broker and --network."
            )

    async def __aexit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        farewell = _Answer(token=self._token, terms=self._meeting.terms, over=True, failure=_reason(error))
        self._say(MARKET.container, farewell)
        await self._leave(error)

    def _hear(self, sender: str, word: _Call) -> None:
        followed = word.token == self._last.token if self._last else not word.over
        if sender != MARKET.container or not followed or self._warnings is None:
            return
        self._last, self._silent_s = word, 0.0
        if word.terms != self._meeting.terms:
            self._refuse(self._name, "it plays another scenario than the market", _SAME_TERMS)
        elif self._seat.market not in ("", word.token):
            remedy = "Start the market with its --journal, or remove this journal to start afresh"
            self._refuse(self._name, "its journal belongs to an earlier run", remedy)
        elif word.seats.get(self._name, self._token) != self._token:
            remedy = "Give each its own --index, or start the whole run anew"
            self._refuse(self._name, "another process has taken this part", remedy)
        elif word.failure:
            self._trouble = self._trouble or FirmFlexError(f"The market ended the run: {word.failure}")
        elif not word.over:
            warnings = [] if self._name in word.seats else self._warnings
            answer = _Answer(warnings, word.token, token=self._token, terms=self._meeting.terms)
            self._say(MARKET.container, answer)
