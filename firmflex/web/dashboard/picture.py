"""What the views look at: one day of a finished run or of a live pool."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.market.minutes import LotMinutes
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Bid
from firmflex.outcome import Outcome
from firmflex.web.plots import Group, groups_of

Answer = dict[str, Any]
"""Plain JSON values. What is not known is None."""


class NotFound(Exception):
    """The request names something that this day does not have."""


@dataclass(frozen=True, slots=True)
class Query:
    """What a request may ask for. `step` counts quarter-hours from the start of the day."""

    day: date | None = None
    step: int | None = None
    product: str = ""
    id: str = ""
    q: str = ""
    type: str = ""
    page: int = 1


@dataclass(frozen=True, slots=True)
class Alarm:
    steps: range
    text: str


@dataclass(frozen=True, slots=True)
class Tendered:
    """One product, with its bid and the account of its negotiation where there are any."""

    product: Product
    bid: Bid | None = None
    gate: int | None = None
    minutes: LotMinutes | None = None


@dataclass(frozen=True)
class Picture:
    """A live picture has a `now`, knows who is `online`, and has NaN for what it has not heard.

    It is `partial` where the listener came after the day's planning.
    """

    outcome: Outcome
    day: date
    steps: range
    now: int | None = None
    online: BoolArray | None = None
    partial: bool = False
    alarms: Sequence[Alarm] = ()

    @cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.outcome.device_types)

    @cached_property
    def columns(self) -> slice:
        return self.outcome.horizon.columns(self.steps)

    @cached_property
    def tendered(self) -> list[Tendered]:
        """In the order of the products, then of time."""
        outcome, order = self.outcome, list(PRODUCT_KINDS)
        bids = {bid.product: bid for bid in outcome.bids}
        found = {product: Tendered(product, bid) for product, bid in bids.items()}
        for tender in outcome.delivery.tenders if outcome.delivery else ():
            for lot in tender.lots:
                found[lot.product] = Tendered(lot.product, bids.get(lot.product), tender.gate, lot)
        today = (one for one in found.values() if one.product.steps.start in self.steps)
        return sorted(today, key=lambda one: (order.index(one.product.name), one.product.steps.start))

    def chosen(self, query: Query) -> Tendered:
        """The product that runs in the query's step. By default, the largest bid."""
        fitting = [
            one
            for one in self.tendered
            if query.product in ("", one.product.name)
            and (query.step is None or self.steps.start + query.step in one.product.steps)
        ]
        if not fitting:
            raise NotFound("No such product was tendered on this day.")
        return max(fitting, key=lambda one: one.bid.power_kw if one.bid else 0.0)

    def named(self, product: Product) -> Answer:
        steps = product.steps
        return {
            "product": product.name,
            "step": steps.start - self.steps.start,
            "start": self.time(steps.start),
            "end": self.time(steps.stop),
        }

    def time(self, step: int) -> str:
        return self.outcome.horizon.local(step).isoformat()

    def times(self, steps: Iterable[int]) -> list[str]:
        return [self.time(step) for step in steps]

    def spans(self, steps: Iterable[int]) -> str:
        """Such as "08:00–08:30 and 09:00–09:15"."""
        local = self.outcome.horizon.local
        *most, last = [f"{local(run.start):%H:%M}–{local(run.stop):%H:%M}" for run in runs(steps)]
        return f"{', '.join(most)} and {last}" if most else last


def runs(steps: Iterable[int]) -> list[range]:
    """Rising steps, as stretches without a gap."""
    found: list[range] = []
    for step in steps:
        start = found.pop().start if found and found[-1].stop == step else step
        found.append(range(start, step + 1))
    return found


def figure(value: float) -> float | None:
    return round(float(value), 3) + 0.0 if math.isfinite(value) else None


def figures(values: FloatArray) -> list[float | None]:
    return [figure(value) for value in values.tolist()]


def array(values: Sequence[float | None]) -> FloatArray:
    return np.array(values, dtype=float)
