"""The charts of an outcome, which the report, the dashboard and `Results.figures` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.outcome import Outcome
from firmflex.timeline import Horizon
from firmflex.web import charts
from firmflex.web.charts import Chart, Layer, Mark, step_chart

DEVICE_STYLES = {
    "battery": ("Batteries", charts.BLUE),
    "ev": ("Cars", charts.SKY),
    "heat_pump": ("Heat pumps", charts.GREEN),
    "chp": ("CHP", charts.VERMILION),
    "pv": ("Solar", charts.YELLOW),
    "load": ("Loads", charts.GREY),
}
SPARE_COLOURS = (charts.PURPLE, charts.ORANGE, charts.BLACK)
MW_FROM_KW = 1000


@dataclass(frozen=True, slots=True)
class Group:
    """The devices of one type."""

    type: str
    label: str
    colour: str
    rows: BoolArray

    def sum(self, power_kw: FloatArray) -> FloatArray:
        total: FloatArray = power_kw.sum(axis=0, where=self.rows[:, None])
        return total


def groups_of(device_types: Sequence[str]) -> list[Group]:
    present = set(device_types)
    styles = {name: style for name, style in DEVICE_STYLES.items() if name in present}
    for index, name in enumerate(sorted(present - set(styles))):
        styles[name] = (name, SPARE_COLOURS[index % len(SPARE_COLOURS)])
    types = np.array(device_types)
    return [Group(name, label, colour, types == name) for name, (label, colour) in styles.items()]


def power_chart(
    title: str,
    horizon: Horizon,
    steps: range,
    areas: Sequence[Layer] = (),
    lines: Sequence[Layer] = (),
    mark: Mark | None = None,
    in_mw: bool | None = None,
) -> Chart:
    """Takes layers in kW over the steps. Unless told, it shows MW where any value reaches one."""
    if in_mw is None:
        in_mw = any((np.abs(layer.values) >= MW_FROM_KW).any() for layer in (*areas, *lines))
    unit, scale = ("MW", 1e-3) if in_mw else ("kW", 1.0)
    areas, lines = ([replace(one, values=one.values * scale) for one in part] for part in (areas, lines))
    return step_chart(title, unit, horizon, steps, areas, lines, mark)


def activation_layers(requested_kw: FloatArray, delivered_kw: FloatArray) -> tuple[list[Layer], list[Layer]]:
    """The areas and the lines."""
    return [Layer("Delivered", delivered_kw, charts.SKY)], [Layer("Requested", requested_kw, charts.BLACK)]


class Plots:
    """The charts over time. A pool's product is shown over its own window, and a run's over the horizon."""

    def __init__(self, outcome: Outcome, groups: Sequence[Group]) -> None:
        self.outcome, self.groups, self.horizon = outcome, groups, outcome.horizon
        self.steps = self.window = outcome.horizon.steps
        # One unit for all charts, so that neighbours can be compared.
        sizes_kw = [bid.power_kw for bid in outcome.bids] or np.abs(outcome.schedule_kw.sum(axis=0))
        self.in_mw = bool(max(sizes_kw) >= MW_FROM_KW)
        if outcome.delivery is None and outcome.bids:
            windows = [bid.product.steps for bid in outcome.bids]
            self.window = range(min(steps.start for steps in windows), max(steps.stop for steps in windows))

    def bids(self) -> dict[str, Chart]:
        power_kw = {name: np.zeros((2, len(self.steps))) for name in PRODUCT_KINDS}
        for bid in self.outcome.bids:
            columns = self.horizon.columns(bid.product.steps)
            power_kw[bid.product.name][:, columns] += [[bid.awarded_kw], [bid.power_kw - bid.awarded_kw]]
        return {
            name: self._power(
                name, self.window, [Layer("Won", won, charts.BLUE), Layer("Not won", lost, charts.GREY)]
            )
            for name, (won, lost) in power_kw.items()
            if won.any() or lost.any()
        }

    def cover(self) -> dict[str, Chart]:
        found, reserved_kw = {}, self.outcome.reserved_kw
        for name in PRODUCT_KINDS:
            if name in reserved_kw and reserved_kw[name].any():
                areas = [
                    Layer(group.label, group.sum(reserved_kw[name]), group.colour) for group in self.groups
                ]
                found[name] = self._power(name, self.window, [area for area in areas if area.values.any()])
        return found

    def activations(self) -> dict[str, Chart]:
        power_kw = {name: np.zeros((2, len(self.steps))) for name in PRODUCT_KINDS}
        for call in self.outcome.delivery.activations if self.outcome.delivery else ():
            power_kw[call.product][:, call.step - self.steps.start] += call.requested_kw, call.delivered_kw
        return {
            name: self._power(name, self.steps, *activation_layers(*both))
            for name, both in power_kw.items()
            if both.any()
        }

    def day(self) -> dict[str, Chart]:
        outcome = self.outcome
        areas = [Layer("Scheduled", outcome.schedule_kw.sum(axis=0), charts.SKY)]
        dispatched = [outcome.delivery.dispatch_kw.sum(axis=0)] if outcome.delivery else []
        lines = [Layer("Dispatched", power_kw, charts.BLACK) for power_kw in dispatched]
        price = Layer("Price", outcome.day_ahead_eur_per_mwh, charts.VERMILION)
        return {
            "power": self._power("Power of the whole pool, feed-in positive", self.steps, areas, lines),
            "day_ahead_price": step_chart(
                "Day-ahead price", "EUR/MWh", self.horizon, self.steps, lines=[price]
            ),
        }

    def _power(self, title: str, steps: range, areas: Sequence[Layer], lines: Sequence[Layer] = ()) -> Chart:
        """Takes layers in kW over the horizon."""
        columns = self.horizon.columns(steps)
        areas, lines = ([replace(one, values=one.values[columns]) for one in part] for part in (areas, lines))
        return power_chart(title, self.horizon, steps, areas, lines, in_mw=self.in_mw)
