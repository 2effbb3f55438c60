"""`report.html`: one page that opens offline. It shows sums only, so it does not grow with the fleet."""

from collections.abc import Mapping
from typing import Any

from firmflex.market.products import PRODUCT_KINDS
from firmflex.outcome import Outcome
from firmflex.web.money import Money, item_label
from firmflex.web.pages import templates
from firmflex.web.plots import Plots, groups_of

MOST_BIDS_LISTED = 200
MOST_WARNINGS_LISTED = 20


def render_report(outcome: Outcome, summary: Mapping[str, Any]) -> str:
    """The page for an outcome and its summary."""
    groups = groups_of(outcome.device_types)
    plots, delivery = Plots(outcome, groups), outcome.delivery
    order = list(PRODUCT_KINDS)
    bids = sorted(outcome.bids, key=lambda bid: (order.index(bid.product.name), bid.product.steps.start))
    return (
        templates()
        .get_template("report.html")
        .render(
            summary=summary,
            horizon=outcome.horizon,
            fleet={group.label: int(group.rows.sum()) for group in groups},
            figures={name: summary[name] for name in outcome.figures},
            warnings=summary["warnings"][:MOST_WARNINGS_LISTED],
            bids=bids[:MOST_BIDS_LISTED],
            bid_count=len(bids),
            plots=plots,
            money=Money.of(delivery, groups) if delivery else None,
            item_label=item_label,
        )
    )
