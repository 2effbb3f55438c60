"""Which way a device moves from its schedule."""

from enum import StrEnum


class Direction(StrEnum):
    """`POS` is more feed-in or less consumption, `NEG` the opposite, `BOTH` the same power either way."""

    POS = "pos"
    NEG = "neg"
    BOTH = "both"

    @property
    def up(self) -> bool:
        return self is not Direction.NEG

    @property
    def down(self) -> bool:
        return self is not Direction.POS

    @property
    def sign(self) -> float:
        """The sign of the change in feed-in for a positive activation."""
        return -1.0 if self is Direction.NEG else 1.0
