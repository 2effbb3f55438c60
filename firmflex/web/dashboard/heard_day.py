"""One delivery day as a listener has heard it. It keeps only what the aggregator is told anyway."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.minutes import Standing, TenderMinutes
from firmflex.market.products import Product
from firmflex.market.records import Activation, Bid
from firmflex.market.sharing import FEE, SHARING, gain_cents
from firmflex.outcome import Delivery, Outcome
from firmflex.protocols.messages import Address
from firmflex.timeline import Horizon
from firmflex.web.dashboard.picture import Alarm, Picture

Names = Mapping[str, list[tuple[str, str]]]
"""The id and type of each device, by the name of its agent."""


@dataclass(slots=True)
class Member:
    """Arrays are rows by the steps of the horizon or their product. Only a sub-aggregator has a `gain`."""

    schedule_kw: FloatArray
    metered_kw: FloatArray
    shares_kw: dict[Product, FloatArray] = field(default_factory=dict)
    answered_step: int = -1
    pools: bool = False
    cents: dict[str, IntArray] = field(default_factory=dict)
    break_even_cents: IntArray | None = None
    gain: int | None = None

    def spot_only_cents(self) -> IntArray:
        """The pay at which each row earns as much as without reserve, by the rule of the sharing."""
        nothing = np.zeros(len(self.schedule_kw), np.int64)
        if self.gain is not None:
            paid = {item: cents for item, cents in self.cents.items() if item not in (SHARING, FEE)}
            return gain_cents(paid, nothing) - self.gain
        return (
            self.cents.get("day_ahead", nothing) if self.break_even_cents is None else self.break_even_cents
        )


class HeardDay:
    """Its methods raise `ValueError` for what does not fit the day or the member."""

    def __init__(self, horizon: Horizon, steps: range, partial: bool) -> None:
        self.horizon, self.steps, self._partial = horizon, steps, partial
        self.date = horizon.local(steps[len(steps) // 2]).date()
        self.members: dict[Address, Member] = {}
        self.bids: dict[Product, Bid] = {}
        self.tenders: dict[Product, TenderMinutes] = {}
        self.activations: dict[tuple[int, str], Activation] = {}
        self.standings: dict[int, Standing] = {}
        self.alarms: list[Alarm] = []
        self.settled = False

    def member(self, address: Address, rows: int) -> Member:
        if address not in self.members:
            unknown = np.full((rows, len(self.horizon.steps)), np.nan)
            self.members[address] = Member(unknown, unknown.copy())
        if len((member := self.members[address]).schedule_kw) != rows:
            raise ValueError("the number of devices has changed")
        return member

    def columns(self, steps: range) -> slice:
        if steps.start < self.steps.start or steps.stop > self.steps.stop:
            raise ValueError("the steps reach beyond the day")
        return self.horizon.columns(steps)

    def awarded_kw(self, name: str, step: int) -> float:
        """Where the award was not heard, what the pool says that it has sold."""
        for product, bid in self.bids.items():
            if product.name == name and step in product.steps and math.isfinite(bid.awarded_kw):
                return bid.awarded_kw
        return self.standings.get(step, Standing()).held_kw.get(name, 0.0)

    def picture(self, title: str, names: Names, now: int) -> Picture:
        ordered = sorted(self.members.items())
        members, steps = [member for _, member in ordered], len(self.horizon.steps)
        named = [pair for address, member in ordered for pair in _named(address, member, names)]
        rows = [len(member.schedule_kw) for member in members]

        nobody = np.empty((0, steps))
        # Shares that were moved during delivery have a window of their own, and add to those of the block.
        reserved_kw: dict[str, FloatArray] = defaultdict(lambda: np.zeros((len(named), steps)))
        for member, end in zip(members, accumulate(rows), strict=True):
            for product, share_kw in member.shares_kw.items():
                reserved_kw[product.name][end - len(share_kw) : end, self.columns(product.steps)] += share_kw
        paid = members if self.settled else []
        delivery = Delivery(
            np.concatenate([nobody, *(member.metered_kw for member in members)]),
            (),
            list(self.activations.values()),
            {
                item: np.concatenate(
                    [one.cents.get(item, np.zeros(len(one.metered_kw), np.int64)) for one in paid]
                )
                for item in sorted({item for member in paid for item in member.cents})
            },
            {},
            tenders=list(self.tenders.values()),
            standings=dict(self.standings),
            spot_only_cents=np.concatenate([member.spot_only_cents() for member in paid]) if paid else None,
        )
        outcome = Outcome(
            title,
            self.horizon,
            np.full(steps, np.nan),
            [name for name, _ in named],
            [kind for _, kind in named],
            np.concatenate([nobody, *(member.schedule_kw for member in members)]),
            dict(reserved_kw),
            list(self.bids.values()),
            delivery,
        )
        last = max(self.standings, default=None)
        online = None if last is None else np.repeat([one.answered_step >= last for one in members], rows)
        return Picture(outcome, self.date, self.steps, now, online, self._partial, list(self.alarms))


def _named(address: Address, member: Member, names: Names) -> list[tuple[str, str]]:
    """No id or type of a device travels, so without a scenario a device goes by its agent's address."""
    rows, agent = len(member.schedule_kw), address.agent
    if not member.pools and len(known := names.get(agent, [])) == rows:
        return known
    name = agent if agent == address.container else f"{address.container}/{agent}"
    if rows == 1:
        return [(name, "sub-aggregator" if member.pools else "device")]
    return [(f"{name}/{row + 1}", "device") for row in range(rows)]
