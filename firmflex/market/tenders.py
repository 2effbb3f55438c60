"""A reserve market's side of a tender: what it announces, and how it awards."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.market.bidding import Lot
from firmflex.market.calendar import blocks
from firmflex.market.products import PRODUCT_KINDS, Pricing, Product
from firmflex.market.records import Bid
from firmflex.market.terms import ReserveMarket
from firmflex.timeline import Horizon

HISTORY_DAYS = 28


def energy_price(market: ReserveMarket, columns: slice) -> FloatArray:
    """What activated energy earns upward and costs downward."""
    return market.energy_price_eur_per_mwh[columns] * PRODUCT_KINDS[market.product].pays_energy


def announce(market: ReserveMarket, horizon: Horizon, day: date) -> list[Lot]:
    """A day's six lots. Nothing in them depends on that day's results or activation."""
    lots = []
    for block, steps in enumerate(blocks(horizon, day)):
        if market.results is None:
            likely = np.array([marginal_price(market, horizon, day, block)])
        else:
            earlier = (day - timedelta(days=back) for back in range(1, HISTORY_DAYS + 1))
            likely = np.array([market.results[past][block] for past in earlier if past in market.results])
        lots.append(
            Lot(
                Product(market.product, steps),
                Size(market.min_bid_kw, market.bid_step_kw),
                energy_price(market, horizon.columns(steps)),
                market.expected_activation,
                likely[np.isfinite(likely)],
                market.hold_minutes,
                market.price_tick,
            )
        )
    return lots


def marginal_price(market: ReserveMarket, horizon: Horizon, day: date, block: int) -> float:
    if market.capacity_price is not None:
        return float(market.capacity_price[horizon.columns(blocks(horizon, day)[block])].mean())
    return float((market.results or {})[day][block])


def award(market: ReserveMarket, horizon: Horizon, day: date, bid: Bid) -> Bid:
    """A bid of an allowed size wins in full at or below the marginal price, which the pool does not move."""
    marginal = marginal_price(market, horizon, day, blocks(horizon, day).index(bid.product.steps))
    allowed = Size(market.min_bid_kw, market.bid_step_kw).fit(bid.power_kw) == bid.power_kw > 0
    if not (allowed and bid.price <= marginal + 1e-9):
        return replace(bid, awarded_kw=0.0, price_paid=0.0)
    paid = bid.price if bid.product.kind.pricing is Pricing.PAY_AS_BID else marginal
    return replace(bid, awarded_kw=bid.power_kw, price_paid=paid)
