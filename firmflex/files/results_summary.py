"""The headline figures of an outcome, as `summary.json` holds them."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from firmflex.files.results_rows import DECIMALS
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.records import Bid
from firmflex.outcome import Delivery, Outcome
from firmflex.timeline import MWH_PER_KW_STEP

FORMAT = 1


def summarise(outcome: Outcome) -> dict[str, Any]:
    """Plain JSON values only. An outcome's own figure never displaces one of the fixed keys."""
    horizon, bids = outcome.horizon, outcome.bids
    names = [name for name in PRODUCT_KINDS if any(bid.product.name == name for bid in bids)]
    summary: dict[str, Any] = {
        "format": FORMAT,
        "kind": "pool" if outcome.delivery is None else "run",
        "title": outcome.title,
        "start": horizon.local(horizon.steps.start).isoformat(),
        "end": horizon.local(horizon.steps.stop).isoformat(),
        "timezone": horizon.timezone,
        "devices": len(outcome.device_ids),
        "devices_by_type": dict(sorted(Counter(outcome.device_types).items())),
        "reserve_mw_h": _product([bid for bid in bids if bid.product.kind.reserve])["awarded_mw_h"],
        "products": {name: _product([bid for bid in bids if bid.product.name == name]) for name in names},
    }
    if outcome.delivery is not None:
        summary |= _delivery(outcome.delivery)
    summary |= {name: _plain(value) for name, value in outcome.figures.items() if name not in summary}
    return summary | {"warnings": list(outcome.warnings)}


def _figure(value: float, decimals: int = DECIMALS) -> float:
    return round(float(value), decimals) + 0.0


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return _figure(value) if math.isfinite(value) else None
    return value


def _product(bids: Sequence[Bid]) -> dict[str, float]:
    return {
        "bids": len(bids),
        "bids_won": sum(1 for bid in bids if bid.awarded_kw > 0),
        "offered_mw_h": _figure(sum(bid.power_kw * bid.product.hours for bid in bids) / 1000),
        "awarded_mw_h": _figure(sum(bid.awarded_kw * bid.product.hours for bid in bids) / 1000),
        "value_eur": _figure(
            sum(bid.awarded_kw * bid.product.hours * bid.price_paid for bid in bids) / 1000, decimals=2
        ),
    }


def _delivery(delivery: Delivery) -> dict[str, Any]:
    cents = {item: int(amounts.sum()) for item, amounts in delivery.device_cents.items()}
    for item, amount in delivery.aggregator_cents.items():
        cents[item] = cents.get(item, 0) + int(amount)
    calls = delivery.activations
    return {
        "requested_mwh": _figure(sum(abs(call.requested_kw) for call in calls) * MWH_PER_KW_STEP),
        "delivered_mwh": _figure(sum(abs(call.delivered_kw) for call in calls) * MWH_PER_KW_STEP),
        "largest_deviation_kw": _figure(
            max((abs(call.requested_kw - call.delivered_kw) for call in calls), default=0)
        ),
        "shortfall_mwh": _figure(sum(call.shortfall_kw for call in calls) * MWH_PER_KW_STEP),
        "tracking_error_kw": _figure(
            math.sqrt(sum(call.tracking_error_kw**2 for call in calls) / max(len(calls), 1))
        ),
        "profit_eur": sum(cents.values()) / 100,
        "items_eur": {item: amount / 100 for item, amount in cents.items() if amount},
    }
