"""The products that a pool can sell, as data."""

from dataclasses import dataclass
from datetime import time
from enum import StrEnum

from firmflex.flexibility.direction import Direction
from firmflex.timeline import STEP_HOURS


class Pricing(StrEnum):
    PAY_AS_BID = "pay-as-bid"
    PAY_AS_CLEARED = "pay-as-cleared"


@dataclass(frozen=True, slots=True)
class ProductKind:
    """A family of products. `gate` is the local time on the day before delivery at which bidding closes."""

    name: str
    direction: Direction
    minutes: int
    gate: time
    pricing: Pricing
    reserve: bool = True
    pays_energy: bool = True


PRODUCT_KINDS = {
    kind.name: kind
    for kind in (
        ProductKind("fcr", Direction.BOTH, 240, time(8), Pricing.PAY_AS_CLEARED, pays_energy=False),
        ProductKind("afrr_pos", Direction.POS, 240, time(9), Pricing.PAY_AS_BID),
        ProductKind("afrr_neg", Direction.NEG, 240, time(9), Pricing.PAY_AS_BID),
        ProductKind("mfrr_pos", Direction.POS, 240, time(10), Pricing.PAY_AS_BID),
        ProductKind("mfrr_neg", Direction.NEG, 240, time(10), Pricing.PAY_AS_BID),
        ProductKind("day_ahead_pos", Direction.POS, 60, time(12), Pricing.PAY_AS_CLEARED, reserve=False),
        ProductKind("day_ahead_neg", Direction.NEG, 60, time(12), Pricing.PAY_AS_CLEARED, reserve=False),
        ProductKind("intraday_pos", Direction.POS, 15, time(15), Pricing.PAY_AS_CLEARED, reserve=False),
        ProductKind("intraday_neg", Direction.NEG, 15, time(15), Pricing.PAY_AS_CLEARED, reserve=False),
    )
}


@dataclass(frozen=True, slots=True)
class Product:
    """Constant power of one kind over consecutive steps."""

    name: str
    steps: range

    @property
    def kind(self) -> ProductKind:
        return PRODUCT_KINDS[self.name]

    @property
    def hours(self) -> float:
        return len(self.steps) * STEP_HOURS
