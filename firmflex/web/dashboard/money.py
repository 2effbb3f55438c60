"""The view "Money": by market and type of device, against spot only."""

import math

from firmflex.web.charts import Chart
from firmflex.web.dashboard.picture import Answer, Picture, Query
from firmflex.web.money import Money


def settled(picture: Picture) -> Money | None:
    delivery = picture.outcome.delivery
    if delivery is None or not (delivery.device_cents or delivery.aggregator_cents):
        return None
    return Money.of(delivery, picture.groups)


def answer(picture: Picture, query: Query) -> Answer:
    """A finished run's money is that of all its days."""
    capacity_eur = sum(
        bid.awarded_kw * bid.product.hours * bid.price_paid / 1000
        for bid in picture.outcome.bids
        if math.isfinite(bid.awarded_kw)
    )
    found: Answer = {"awarded_eur": round(capacity_eur, 2), "settled": False}
    if (money := settled(picture)) is None:
        return found
    spot_only, names = money.spot_only, [*(group.type for group in picture.groups), "aggregator"]
    return found | {
        "settled": True,
        "total_eur": sum(money.totals) / 100,
        "spot_only_eur": None if spot_only is None else sum(spot_only) / 100,
        "by_market_eur": {market: cents / 100 for market, cents in money.by_market.items()},
        "by_type": {
            name: {
                "total_eur": money.totals[column] / 100,
                "spot_only_eur": None if spot_only is None else spot_only[column] / 100,
                "items_eur": {
                    item: cents[column] / 100 for item, cents in money.rows.items() if cents[column]
                },
            }
            for column, name in enumerate(names)
        },
    }


def charts(picture: Picture, found: Answer) -> list[Chart]:
    return list(money.charts().values()) if (money := settled(picture)) else []
