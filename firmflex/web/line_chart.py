"""Line charts of any length, over time or over a number. A year of quarter hours takes a few kilobytes."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from firmflex.arrays import FloatArray, IntArray
from firmflex.web.axes import MOST_DATE_GAPS, Tick, ValueAxis, value_axis
from firmflex.web.charts import Layer
from firmflex.web.pages import number, templates

SIZE = 1000
MOST_POINTS = 1000
DAY_SECONDS = 86_400


def line_chart(
    title: str, unit: str, x_label: str, x: ArrayLike, lines: Sequence[Layer], logarithmic: bool = False
) -> Markup:
    """Lines over rising `x`. A logarithmic axis needs `x` above zero, and has a tick at each power of ten."""
    places = np.asarray(x, dtype=float)
    if logarithmic:
        places = np.log10(places)
        low = int(np.floor(places.min()))
        high = max(int(np.ceil(places.max())), low + 1)
        ticks = [
            Tick(round(100 * (power - low) / (high - low), 2), number(10.0**power, max(0, -power)))
            for power in range(low, high + 1)
        ]
        return _chart(title, unit, x_label, (places - low) / (high - low), ticks, lines)
    axis = value_axis(float(places.min()), float(places.max()))
    ticks = [Tick(round(100 - tick.percent, 2), tick.label) for tick in axis.ticks]
    return _chart(title, unit, x_label, (places - axis.low) / (axis.high - axis.low), ticks, lines)


def time_chart(title: str, unit: str, times: Sequence[datetime], lines: Sequence[Layer]) -> Markup:
    """Lines over evenly spaced times, such as a `pandas.DatetimeIndex`, labelled in their own zone."""
    last = len(times) - 1
    days = (times[last] - times[0]).total_seconds() / DAY_SECONDS
    pattern = "%b %Y" if days > 400 else "%d %b" if days > 4 else "%a %H:%M"
    marked = sorted({round(last * gap / MOST_DATE_GAPS) for gap in range(MOST_DATE_GAPS + 1)})
    if 4 < days <= 400:
        marked = sorted({_first_of_day(times, row) for row in marked})
    ticks = [Tick(round(100 * row / max(last, 1), 2), f"{times[row]:{pattern}}") for row in marked]
    return _chart(title, unit, "Time", np.linspace(0, 1, len(times)), ticks, lines)


def _first_of_day(times: Sequence[datetime], row: int) -> int:
    while row and times[row - 1].date() == times[row].date():
        row -= 1
    return row


def _chart(
    title: str, unit: str, x_label: str, shares: FloatArray, ticks: list[Tick], lines: Sequence[Layer]
) -> Markup:
    values = np.concatenate([[0.0], *(line.values for line in lines)])
    values = values[np.isfinite(values)]
    axis = value_axis(float(values.min()), float(values.max()))
    page = templates().get_template("line_chart.html")
    paths = [(line, _path(shares, np.asarray(line.values, dtype=float), axis)) for line in lines]
    return Markup(
        page.render(
            title=title,
            unit=unit,
            x_label=x_label,
            size=SIZE,
            value_ticks=axis.ticks,
            x_ticks=ticks,
            lines=paths,
        )
    )


def _path(shares: FloatArray, values: FloatArray, axis: ValueAxis) -> str:
    shares, values = shares[np.isfinite(values)], values[np.isfinite(values)]
    rows = _extremes(values)
    heights = SIZE * (axis.high - values[rows]) / (axis.high - axis.low)
    points = [f"{x:.0f} {y:.0f}" for x, y in zip(SIZE * shares[rows], heights, strict=True)]
    # The closing stroke makes a line of one point visible.
    return f"M{'L'.join(points)}{'h8' if len(points) == 1 else ''}" if points else ""


def _extremes(values: FloatArray) -> IntArray:
    """The rows to draw. Thinning keeps each stretch's lowest and highest value, so no spike is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), MOST_POINTS // 2 + 1).astype(int)
    rows = [
        start + pick(values[start:stop]) for start, stop in pairwise(edges) for pick in (np.argmin, np.argmax)
    ]
    return np.unique(np.array(rows, dtype=np.int64))
