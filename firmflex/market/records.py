"""What the markets put on record."""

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
class Activation:
    """One product in one step. Power counts in the product's direction; for `fcr`, upward is positive."""

    step: int
    product: str
    requested_kw: float
    delivered_kw: float
