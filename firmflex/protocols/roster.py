"""The members that an aggregator counts on for one day, and how it asks them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from firmflex.protocols.exchange import Exchange
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.plausible import sift

# A sub-aggregator has to wait for its own members first, perhaps for several rounds.
SUB_POOL_PATIENCE = 3


@dataclass(frozen=True, slots=True)
class Roster:
    """Device agents with the rows of their devices, and sub-aggregators. Both are in a fixed order."""

    rows: dict[Address, slice]
    pools: list[Address]

    @classmethod
    def of(cls, members: Mapping[Address, int | None]) -> "Roster":
        counts = {address: count for address, count in sorted(members.items()) if count is not None}
        ends = accumulate(counts.values())
        rows = {address: slice(end - counts[address], end) for address, end in zip(counts, ends, strict=True)}
        return cls(rows, sorted(address for address in members if address not in counts))

    @property
    def members(self) -> list[Address]:
        return [*self.rows, *self.pools]


@dataclass(frozen=True, slots=True)
class Line:
    """An aggregator's line to its members. It waits `patience_s` for a device agent that is not `gone`."""

    exchange: Exchange
    patience_s: float
    gone: set[Address] = field(default_factory=set)

    async def ask(
        self, roster: Roster, requests: Iterable[tuple[Sequence[Address], AnyBody]]
    ) -> dict[Address, AnyBody]:
        if self.gone:
            requests = [
                ([to for to in receivers if to not in self.gone], body) for receivers, body in requests
            ]
        patience_s = self.patience_s * (SUB_POOL_PATIENCE if roster.pools else 1)
        return sift(await self.exchange.ask_each(requests, patience_s), roster.pools)
