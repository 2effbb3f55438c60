"""The entries of a journal. A page is a msgpack list of them, written in one commit."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol, runtime_checkable

import msgspec
from msgspec import Struct

from firmflex.errors import FirmFlexError
from firmflex.protocols import codec
from firmflex.protocols import messages as m
from firmflex.protocols.messages import Address, AnyBody, Body, Message

BATCH_BYTES = 500_000
UNCHECKED, FAILED, WAITS = 0, 1, 2
# These promise nothing. A fault in one shows in the promises that follow from it.
_ADVICE = (m.Done, m.Wished, m.Offer, m.Reading, m.Delivered, m.Report)


class Unwritable(FirmFlexError):
    """The store took nothing of a page, as when its disk is full."""


class Store(Protocol):
    """Where one container's journal lies. Each change is made whole or not at all."""

    def pages(self) -> Iterator[bytes]: ...

    def memories(self) -> dict[str, bytes]: ...

    def append(self, page: bytes | None, memories: Mapping[str, bytes | None]) -> None:
        """Add a page, and replace these memories. None removes one."""

    def replace_first(self, count: int, page: bytes) -> None: ...


@runtime_checkable
class Remembers(Protocol):
    """A party that is restored from its state and never replayed, as one that measures and steers must be.

    Its handlers reply at once.
    """

    def memory(self) -> bytes: ...

    def recall(self, memory: bytes) -> None: ...


@runtime_checkable
class Carries(Protocol):
    """A party that is replayed, and carries something over from the days that its journal forgets."""

    def carried(self) -> bytes: ...

    def carry(self, carried: bytes) -> None: ...


class _Entry(Struct, array_like=True, tag=True, gc=False):
    """`step` is the first step that it concerns, if any."""

    step: int | None


class Handled(_Entry):
    """These agents took a request. `message` is empty where a round of this journal has the body."""

    at: float
    sender: Address
    id: int
    message: bytes
    agents: list[str]
    checks: list[int]


class Finished(_Entry):
    """A handler that had to wait has replied."""

    agent: str
    cause: str
    check: int
    failure: str


class Asked(_Entry):
    agent: str
    cause: str
    id: int
    kind: str
    check: int


class Heard(_Entry):
    """A round has ended. `batches` has the replies in the order of `senders`, less those in `own`.

    Those come from agents of this journal, which give them again.
    """

    at: float
    agent: str
    id: int
    senders: list[Address]
    own: list[str]
    batches: list[bytes]


class Carried(_Entry):
    agent: str
    state: bytes


class Forgotten(_Entry):
    """What concerned only earlier steps is gone, so what is left of it need not come out the same."""

    last_ids: dict[str, int]


class Memory(Struct, array_like=True):
    """A party's own state, and the last request of each sender and lane with its reply."""

    state: bytes
    answered: list[tuple[Address, str, int, bytes]]


Entry = Handled | Finished | Asked | Heard | Carried | Forgotten
read_page = msgspec.msgpack.Decoder(list[Entry]).decode
write_page = msgspec.msgpack.Encoder().encode


def packed(messages: Sequence[Message]) -> list[bytes]:
    return list(codec.encode(messages, BATCH_BYTES))


def unpacked(batches: Iterable[bytes]) -> Iterator[Message]:
    for batch in batches:
        for message in codec.decode(batch):
            if isinstance(message, codec.Undecodable):
                raise ValueError(str(message))
            yield message


def bare(body: AnyBody) -> Message:
    return Message("", [], 0, False, 0.0, 0.0, body)


def checksum(bodies: Iterable[AnyBody]) -> int:
    total = 0
    for batch in packed([bare(body) for body in bodies]):
        total = zlib.crc32(batch, total)
    return total + WAITS + 1


def check_of(reply: AnyBody, leaves_container: bool) -> int:
    if isinstance(reply, m.Failure):
        return FAILED
    return checksum([reply]) if leaves_container and not isinstance(reply, _ADVICE) else UNCHECKED


def step_of(body: object) -> int | None:
    """The first step that a request is about."""
    if isinstance(body, range):
        return body.start
    if isinstance(body, list):
        return step_of(body[0]) if body else None
    for name in ("day", "steps", "product", "tariff", "prospects", "lots"):
        if (part := getattr(body, name, None)) is not None:
            return step_of(part)
    return getattr(body, "step", None) if isinstance(body, Body) else None
