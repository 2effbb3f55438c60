"""The three auctions of the study, on the core's merit order."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.auction import Clearing, clear
from firmflex.market.products import Pricing
from firmflex.studies.market.rules import LEAST_RESERVE_MW, PRICE_CAP, TINY_MW
from firmflex.studies.market.trading import Offers


@dataclass(frozen=True, slots=True)
class SpotClearing:
    awarded_mw: FloatArray
    price: float


def clear_spot(power_mw: FloatArray, price: FloatArray) -> SpotClearing:
    """Match sales with purchases, which are negative. The last accepted sale sets the price.

    Where a purchase at the cap goes short, the price is the cap.
    """
    sales_mw, buying = np.maximum(power_mw, 0), np.flatnonzero(power_mw < 0)
    buying = buying[np.lexsort((power_mw[buying], -price[buying]))]
    wanted_mw, limits = np.cumsum(-power_mw[buying]), price[buying]
    selling = np.argsort(price)
    # A purchase is itself among the prices, with nothing for sale, so no index is below 0.
    for_sale_mw = np.cumsum(sales_mw[selling])[np.searchsorted(price[selling], limits, "right") - 1]
    volume_mw = float(np.minimum(wanted_mw, for_sale_mw).max(initial=0.0))
    sold = clear(sales_mw, price, volume_mw, Pricing.PAY_AS_CLEARED)
    short_mw = np.minimum(np.maximum(wanted_mw - volume_mw, 0), -power_mw[buying])
    sold.awarded_mw[buying] = power_mw[buying] + short_mw
    if short_mw[limits >= PRICE_CAP].sum() > TINY_MW:
        return SpotClearing(sold.awarded_mw, PRICE_CAP)
    return SpotClearing(sold.awarded_mw, -PRICE_CAP if sold.marginal_price is None else sold.marginal_price)


def reported_price(price: FloatArray) -> FloatArray:
    """A price at the floor says only that there was a surplus, so statistics count it as 0."""
    return np.where(price <= -PRICE_CAP, 0.0, price)


def clear_reserve(offers: Offers, demand_mw: float) -> Clearing:
    large_enough = offers.power_mw >= LEAST_RESERVE_MW
    return clear(offers.power_mw * large_enough, offers.price, demand_mw, Pricing.PAY_AS_BID)


def clear_heat(offers: Offers, demand_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The core's merit order for all districts at once: each bid's award, each district's price or NaN."""
    assert offers.district is not None
    district, offered = offers.district.astype(int), np.flatnonzero(offers.power_mw > TINY_MW)
    order = offered[np.lexsort((-offers.power_mw[offered], offers.price[offered], district[offered]))]
    queue_mw, of_bid = offers.power_mw[order], district[order]
    before_mw = np.cumsum(queue_mw) - queue_mw
    before_mw -= before_mw[np.searchsorted(of_bid, of_bid)]
    taken_mw = np.minimum(demand_mw[of_bid] - before_mw, queue_mw)
    won = order[taken_mw > TINY_MW]
    awarded_mw, price = np.zeros(len(district)), np.full(len(demand_mw), np.nan)
    awarded_mw[won] = taken_mw[taken_mw > TINY_MW]
    np.fmax.at(price, district[won], offers.price[won])
    return awarded_mw, price
