"""What all messages have in common."""

from typing import ClassVar, NamedTuple

from msgspec import Struct


class Address(NamedTuple):
    """An agent's name is its own only within its container. Addresses sort by agent first."""

    agent: str
    container: str


class Body(Struct, tag=True, gc=False):
    """A sender has one request at a time under way to a receiver in each lane."""

    lane: ClassVar[str] = "trade"
    timed: ClassVar[bool] = True


class Done(Body):
    pass


class Failure(Body):
    """The request was not carried out."""

    reason: str
