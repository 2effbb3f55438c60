"""What the markets put on record."""

import math
from dataclasses import dataclass

from firmflex.market.products import Product


@dataclass(frozen=True, slots=True)
class Bid:
    """A bid and what came of it. Prices are in EUR/MW/h, which for a spot product is EUR/MWh."""

    product: Product
    power_kw: float
    price: float
    awarded_kw: float = 0.0
    price_paid: float = 0.0
    managed: bool = False


@dataclass(frozen=True, slots=True)
class Trade:
    """Energy for one step, traded at the start of step `traded_at`. Sales are positive."""

    market: str
    traded_at: int
    step: int
    power_kw: float
    price_eur_per_mwh: float


@dataclass(frozen=True, slots=True)
class Tracking:
    """Over a step's seconds: the pool's RMS error, and a product's mean unsigned request and shortfall."""

    error_kw: float
    asked_kw: float
    missed_kw: float


@dataclass(frozen=True, slots=True)
class Activation:
    """One product in one step. Power counts in the product's direction; for `fcr`, upward is positive."""

    step: int
    product: str
    requested_kw: float
    delivered_kw: float
    tracking: Tracking | None = None

    @property
    def shortfall_kw(self) -> float:
        """The mean power that was requested and not delivered, in either direction."""
        short_kw = (self.requested_kw - self.delivered_kw) * math.copysign(1, self.requested_kw)
        return max(short_kw, self.tracking.missed_kw if self.tracking else 0.0)

    @property
    def tracking_error_kw(self) -> float:
        return max(
            abs(self.requested_kw - self.delivered_kw), self.tracking.error_kw if self.tracking else 0.0
        )


@dataclass(frozen=True, slots=True)
class WorkingPoint:
    """The pool's power in a step without activation, as reported at the start of step `reported_at`."""

    reported_at: int
    step: int
    power_kw: float


@dataclass(frozen=True, slots=True, order=True)
class GroupEnergy:
    """Activated energy of one balancing group, product and step. Feed-in is positive."""

    step: int
    balancing_group: str
    product: str
    requested_kwh: float
    delivered_kwh: float
