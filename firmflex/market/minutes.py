"""An aggregator's own account of its bids and its pool. It holds sums only, so it stays small."""

from dataclasses import dataclass, field
from enum import StrEnum

from firmflex.market.products import Product


@dataclass(frozen=True, slots=True)
class Exchanged:
    """A request to some members and their replies, counted by kind. It went so `times` in a row."""

    request: str
    asked: int
    replies: dict[str, int]
    times: int = 1


class Reason(StrEnum):
    """Why a product is not larger."""

    SIZE = "size"  # No more was wanted.
    POWER = "power"  # One step cannot hold more, even alone.
    ENERGY = "energy"  # Each step could, but not all together.
    PLANS = "plans"  # `freqmatch` takes the least sum of the devices' plans.


@dataclass(frozen=True, slots=True)
class Limit:
    """What keeps a product of `power_kw` from `next_kw`, the next size that would count.

    `alone_kw` is the most that each step could hold if the others held nothing. `columns` are the limiting
    steps, counted from the product's start, and `most_kw` is a proven bound on the product.
    """

    reason: Reason
    power_kw: float
    next_kw: float
    most_kw: float
    columns: list[int]
    alone_kw: list[float]


@dataclass(frozen=True, slots=True)
class LotMinutes:
    """How one lot was negotiated. `bidding` came before the bid, and `awarding` after the award."""

    product: Product
    bidding: list[Exchanged]
    awarding: list[Exchanged]
    price_rounds: int
    limit: Limit | None


@dataclass(frozen=True, slots=True)
class TenderMinutes:
    """The lots whose gate closed at the start of step `gate`."""

    gate: int
    lots: list[LotMinutes]


@dataclass(frozen=True, slots=True)
class Standing:
    """A pool at the start of a step. By product: what it holds, and what its online devices can cover."""

    devices: int = 0
    online: int = 0
    held_kw: dict[str, float] = field(default_factory=dict)
    covered_kw: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: "Standing") -> "Standing":
        return Standing(
            self.devices + other.devices,
            self.online + other.online,
            _summed(self.held_kw, other.held_kw),
            _summed(self.covered_kw, other.covered_kw),
        )

    def rounded(self) -> "Standing":
        held_kw, covered_kw = (
            {name: round(power_kw, 6) for name, power_kw in part.items()}
            for part in (self.held_kw, self.covered_kw)
        )
        return Standing(self.devices, self.online, held_kw, covered_kw)


def _summed(one: dict[str, float], other: dict[str, float]) -> dict[str, float]:
    return {name: one.get(name, 0.0) + other.get(name, 0.0) for name in sorted({*one, *other})}
