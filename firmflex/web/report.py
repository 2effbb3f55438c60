"""`report.html`: one page that opens offline. It shows sums only, so it does not grow with the fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from firmflex.arrays import BoolArray, FloatArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.outcome import Delivery, Outcome
from firmflex.web import charts
from firmflex.web.charts import Layer, bar_chart, step_chart
from firmflex.web.pages import templates

MOST_BIDS_LISTED = 200
MOST_WARNINGS_LISTED = 20
DEVICE_STYLES = {
    "battery": ("Batteries", charts.BLUE),
    "ev": ("Cars", charts.SKY),
    "heat_pump": ("Heat pumps", charts.GREEN),
    "chp": ("CHP", charts.VERMILION),
    "pv": ("Solar", charts.YELLOW),
    "load": ("Loads", charts.GREY),
}
SPARE_COLOURS = (charts.PURPLE, charts.ORANGE, charts.BLACK)


@dataclass(frozen=True, slots=True)
class _Group:
    """The devices of one type."""

    label: str
    colour: str
    rows: BoolArray


@dataclass(frozen=True, slots=True)
class _Money:
    """Cents by item and by party, where a party is a device type or the aggregator."""

    parties: list[str]
    rows: dict[str, list[int]]
    totals: list[int]
    charts: list[Markup]


def render_report(outcome: Outcome, summary: Mapping[str, Any]) -> str:
    """The page for an outcome and its summary."""
    groups = _groups(outcome.device_types)
    plots, delivery = _Plots(outcome, groups), outcome.delivery
    order = list(PRODUCT_KINDS)
    bids = sorted(outcome.bids, key=lambda bid: (order.index(bid.product.name), bid.product.steps.start))
    won = [name for name in order if name in outcome.reserved_kw and outcome.reserved_kw[name].any()]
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
            bid_charts=[plots.bids(name) for name in summary["products"]] if delivery else [],
            cover_charts=[plots.cover(name) for name in won],
            delivery_charts=plots.activations(delivery) if delivery else [],
            day_charts=plots.day(),
            money=_money(delivery, groups) if delivery else None,
        )
    )


def _product_of(item: str) -> str:
    return next((name for name in PRODUCT_KINDS if item.startswith(f"{name}_")), "")


def _item_label(item: str) -> str:
    """In words, except that a product keeps the name that it has everywhere else."""
    product = _product_of(item)
    words = item.removeprefix(product).replace("day_ahead", "day-ahead").replace("_", " ")
    return product + words if product else words.capitalize()


def _groups(device_types: Sequence[str]) -> list[_Group]:
    present = set(device_types)
    styles = {name: style for name, style in DEVICE_STYLES.items() if name in present}
    for index, name in enumerate(sorted(present - set(styles))):
        styles[name] = (name, SPARE_COLOURS[index % len(SPARE_COLOURS)])
    types = np.array(device_types)
    return [_Group(label, colour, types == name) for name, (label, colour) in styles.items()]


def _money(delivery: Delivery, groups: Sequence[_Group]) -> _Money:
    parties = [*(group.label for group in groups), "Aggregator"]
    rows = {}
    items = {*delivery.device_cents, *delivery.aggregator_cents}
    for item in sorted(items, key=lambda item: (not _product_of(item), item)):
        paid = delivery.device_cents.get(item)
        cents = [0 if paid is None else int(paid[group.rows].sum()) for group in groups]
        cents.append(int(delivery.aggregator_cents.get(item, 0)))
        if any(cents):
            rows[_item_label(item)] = cents
    totals = [sum(cents[column] for cents in rows.values()) for column in range(len(parties))]
    by_item = {item: sum(cents) / 100 for item, cents in rows.items()}
    by_party = {party: cents / 100 for party, cents in zip(parties, totals, strict=True)}
    bars = [bar_chart("By item", "EUR", by_item), bar_chart("By device type", "EUR", by_party)]
    return _Money(parties, rows, totals, bars)


class _Plots:
    """The charts over time. A pool's product is shown over its own window, and a run's over the horizon."""

    def __init__(self, outcome: Outcome, groups: Sequence[_Group]) -> None:
        self.outcome, self.groups, self.horizon = outcome, groups, outcome.horizon
        self.steps = self.window = outcome.horizon.steps
        # One unit for all charts, so that neighbours can be compared.
        sizes_kw = [bid.power_kw for bid in outcome.bids] or np.abs(outcome.schedule_kw.sum(axis=0))
        self.in_mw = max(sizes_kw) >= 1000
        if outcome.delivery is None and outcome.bids:
            windows = [bid.product.steps for bid in outcome.bids]
            self.window = range(min(steps.start for steps in windows), max(steps.stop for steps in windows))

    def bids(self, product: str) -> Markup:
        offered_kw, won_kw = np.zeros((2, len(self.steps)))
        for bid in self.outcome.bids:
            if bid.product.name == product:
                offered_kw[self.horizon.columns(bid.product.steps)] += bid.power_kw
                won_kw[self.horizon.columns(bid.product.steps)] += bid.awarded_kw
        areas = [Layer("Won", won_kw, charts.BLUE), Layer("Not won", offered_kw - won_kw, charts.GREY)]
        return self._power(product, self.window, areas)

    def cover(self, product: str) -> Markup:
        reserved_kw = self.outcome.reserved_kw[product]
        areas = [Layer(group.label, _sum(reserved_kw, group), group.colour) for group in self.groups]
        return self._power(product, self.window, [area for area in areas if area.values.any()])

    def activations(self, delivery: Delivery) -> list[Markup]:
        power_kw = {name: np.zeros((2, len(self.steps))) for name in PRODUCT_KINDS}
        for call in delivery.activations:
            power_kw[call.product][:, call.step - self.steps.start] += call.requested_kw, call.delivered_kw
        return [
            self._power(
                product,
                self.steps,
                areas=[Layer("Delivered", delivered, charts.SKY)],
                lines=[Layer("Requested", requested, charts.BLACK)],
            )
            for product, (requested, delivered) in power_kw.items()
            if requested.any() or delivered.any()
        ]

    def day(self) -> list[Markup]:
        outcome = self.outcome
        areas = [Layer("Scheduled", outcome.schedule_kw.sum(axis=0), charts.SKY)]
        dispatched = [outcome.delivery.dispatch_kw.sum(axis=0)] if outcome.delivery else []
        lines = [Layer("Dispatched", power_kw, charts.BLACK) for power_kw in dispatched]
        price = Layer("Price", outcome.day_ahead_eur_per_mwh, charts.VERMILION)
        return [
            self._power("Power of the whole pool, feed-in positive", self.steps, areas, lines),
            step_chart("Day-ahead price", "EUR/MWh", self.horizon, self.steps, lines=[price]),
        ]

    def _power(self, title: str, steps: range, areas: Sequence[Layer], lines: Sequence[Layer] = ()) -> Markup:
        """Takes layers in kW over the horizon."""
        unit, scale = ("MW", 1e-3) if self.in_mw else ("kW", 1.0)
        columns = self.horizon.columns(steps)

        def shown(layers: Sequence[Layer]) -> list[Layer]:
            return [Layer(layer.label, layer.values[columns] * scale, layer.colour) for layer in layers]

        return step_chart(title, unit, self.horizon, steps, shown(areas), shown(lines))


def _sum(power_kw: FloatArray, group: _Group) -> FloatArray:
    total: FloatArray = power_kw.sum(axis=0, where=group.rows[:, None])
    return total
