"""The view "Now": requested against delivered power, devices online, margin and alarms."""

from collections.abc import Iterator

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.web.charts import PURPLE, Chart, Layer, Mark
from firmflex.web.dashboard.picture import (
    Alarm,
    Answer,
    NotFound,
    Picture,
    Query,
    array,
    figure,
    figures,
    runs,
)
from firmflex.web.pages import number
from firmflex.web.plots import activation_layers, power_chart

SERIES = ("awarded_kw", "requested_kw", "delivered_kw", "shortfall_kw", "margin_kw")
# Less than this is a rounding residue.
NOTICEABLE_KW = 0.05
MOST_WARNINGS = 20


def answer(picture: Picture, query: Query) -> Answer:
    steps, delivery = picture.steps, picture.outcome.delivery
    products = _products(picture)
    column = _column(picture, query, products)
    standing = delivery.standings.get(steps[column]) if delivery else None
    alarms = sorted([*_alarms(picture, products), *picture.alarms], key=lambda alarm: -alarm.steps.stop)
    return {
        "played": delivery is not None,
        "step": column,
        "times": picture.times(steps),
        "devices": standing.devices if standing else len(picture.outcome.device_ids),
        "online": standing.online if standing else None,
        "products": {
            name: {key: figures(values) for key, values in series.items()}
            for name, series in products.items()
        },
        "totals": {key: _total(products, key, column) for key in SERIES},
        "totals_before": {key: _total(products, key, column - 1) for key in SERIES} if column else None,
        "alarms": [
            {
                "start": picture.time(alarm.steps.start),
                "end": picture.time(alarm.steps.stop),
                "active": steps[column] in alarm.steps,
                "text": alarm.text,
            }
            for alarm in alarms
        ],
        "warnings": list(picture.outcome.warnings[:MOST_WARNINGS]),
        "warning_count": len(picture.outcome.warnings),
    }


def charts(picture: Picture, found: Answer) -> list[Chart]:
    drawn, mark = [], Mark(found["times"][found["step"]][11:16], runs([found["step"]]))
    for name, series in found["products"].items():
        areas, lines = activation_layers(array(series["requested_kw"]), array(series["delivered_kw"]))
        lines.insert(0, Layer("Awarded", array(series["awarded_kw"]), PURPLE))
        drawn.append(power_chart(name, picture.outcome.horizon, picture.steps, areas, lines, mark))
    return drawn


def _products(picture: Picture) -> dict[str, dict[str, FloatArray]]:
    """Each awarded product's series. The margin is what online devices cover beyond the award."""
    steps, delivery = picture.steps, picture.outcome.delivery
    table = {name: np.zeros((len(SERIES), len(steps))) for name in PRODUCT_KINDS}
    for bid in (one.bid for one in picture.tendered if one.bid and one.bid.awarded_kw > 0):
        table[bid.product.name][0, np.isin(steps, bid.product.steps)] += bid.awarded_kw
    for name, (awarded_kw, *others, margin_kw) in table.items():
        for column, step in enumerate(steps):
            standing = delivery.standings.get(step) if delivery else None
            if standing and not awarded_kw[column]:  # A listener may have missed the award.
                awarded_kw[column] = standing.held_kw.get(name, 0.0)
            margin_kw[column] = (
                standing.covered_kw.get(name, 0.0) - awarded_kw[column] if standing else np.nan
            )
            if picture.now is not None and not standing:
                for values in others:
                    values[column] = np.nan
    for call in delivery.activations if delivery else ():
        if call.step in steps:
            table[call.product][1:4, call.step - steps.start] = (
                call.requested_kw,
                call.delivered_kw,
                call.shortfall_kw,
            )
    return {name: dict(zip(SERIES, rows, strict=True)) for name, rows in table.items() if rows[0].any()}


def _column(picture: Picture, query: Query, products: dict[str, dict[str, FloatArray]]) -> int:
    """By default the present step, or in a finished run that of the largest call."""
    count = len(picture.steps)
    if query.step is not None:
        if query.step not in range(count):
            raise NotFound(f"This day has the steps 0 to {count - 1}.")
        return query.step
    if picture.now is not None:
        # For a moment after a step has begun, its answers are not in yet.
        step = picture.now - (_last_answered(picture) == picture.now - 1)
        return min(max(step - picture.steps.start, 0), count - 1)
    return int(
        sum((np.abs(series["requested_kw"]) for series in products.values()), np.zeros(count)).argmax()
    )


def _last_answered(picture: Picture) -> int | None:
    return max(picture.outcome.delivery.standings, default=None) if picture.outcome.delivery else None


def _total(products: dict[str, dict[str, FloatArray]], key: str, column: int) -> float | None:
    """Both directions count as positive. The margin is the least of any product that runs."""
    values = np.array([series[key][column] for series in products.values() if series["awarded_kw"][column]])
    if key == "margin_kw":
        return figure(values.min()) if len(values) else None
    return figure(np.abs(values).sum())


def _alarms(picture: Picture, products: dict[str, dict[str, FloatArray]]) -> Iterator[Alarm]:
    steps, delivery = picture.steps, picture.outcome.delivery
    if picture.outcome.figures.get("firm") is False:
        yield Alarm(steps, "The bids come from a flexibility model that is not firm.")
    if picture.now is not None and picture.now in steps:
        last = _last_answered(picture)
        if len(unanswered := range(steps.start if last is None else last + 1, picture.now + 1)) > 1:
            yield Alarm(unanswered, "No answer from the aggregator to the grid operator has been heard.")
    for name, series in products.items():
        for span, worst in _beyond(steps, series["shortfall_kw"]):
            yield Alarm(span, f"{name} delivered up to {number(worst, 1)} kW less than was requested.")
        for span, worst in _beyond(steps, -series["margin_kw"]):
            yield Alarm(span, f"Up to {number(worst, 1)} kW of {name} is sold and not covered.")
    standings = [delivery.standings.get(step) for step in steps] if delivery else []
    for span, worst in _beyond(
        steps, np.array([one.devices - one.online if one else 0.0 for one in standings])
    ):
        yield Alarm(
            span,
            "1 device did not answer." if worst == 1 else f"Up to {number(worst)} devices did not answer.",
        )


def _beyond(steps: range, values: FloatArray) -> Iterator[tuple[range, float]]:
    """Each stretch in which the values are noticeable, with its largest."""
    for run in runs(np.flatnonzero(values > NOTICEABLE_KW).tolist()):
        yield steps[run.start : run.stop], float(values[run.start : run.stop].max())
