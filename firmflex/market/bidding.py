"""What a bidder is told of a product before its gate, and the price that it then asks."""

import math
from dataclasses import dataclass

import numpy as np

from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.market.products import Pricing, Product

# A few past spikes would otherwise lure the bid up to a price that hardly ever wins.
LEAST_WIN_RATE = 0.5


@dataclass(frozen=True, slots=True)
class Lot:
    """One product on tender. `likely_prices` are equally likely marginal prices in EUR/MW/h.

    They are the one price where that is known, those of earlier days where it is not, or none at all.
    """

    product: Product
    size: Size
    energy_price_eur_per_mwh: FloatArray
    expected_activation: float
    likely_prices: FloatArray
    hold_minutes: int | None = None
    price_tick: float = 0.01


def best_price(lot: Lot, cost: float) -> float:
    """The likely marginal price, not below cost, at which a pay-as-bid bid expects the most profit."""
    prices = np.sort(lot.likely_prices)
    win_rate = 1 - np.searchsorted(prices, prices) / max(len(prices), 1)
    worthwhile = (prices >= cost) & (win_rate >= LEAST_WIN_RATE)
    if not worthwhile.any():
        return cost
    return float(prices[worthwhile][((prices - cost) * win_rate)[worthwhile].argmax()])


def bid_price(lot: Lot, cost: float) -> float:
    """The price to ask, in whole ticks. Where all are paid the marginal price, bidding the cost is best."""
    tick = lot.price_tick
    at_cost = math.ceil(cost / tick - 1e-6)
    if lot.product.kind.pricing is Pricing.PAY_AS_CLEARED:
        return round(at_cost * tick, 9)
    return round(max(math.floor(best_price(lot, cost) / tick + 1e-6), at_cost) * tick, 9)


def price_limit_eur_per_mwh(lot: Lot) -> float | None:
    """The dearest offer that the hoped-for capacity price still pays for. None where any offer may."""
    if not (lot.expected_activation and len(lot.likely_prices)):
        return None
    return best_price(lot, 0.0) / lot.expected_activation


def in_order_of_value(lots: list[Lot]) -> list[Lot]:
    """The best paid first, since a share in one product leaves less for the next."""
    return sorted(lots, key=lambda lot: -best_price(lot, 0.0))
