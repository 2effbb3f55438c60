"""Small inline SVG charts. They need no script, and a page styles them by including `charts.css`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from markupsafe import Markup

from firmflex.arrays import FloatArray
from firmflex.timeline import Horizon
from firmflex.web.axes import ValueAxis, time_ticks, value_axis
from firmflex.web.pages import templates

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
BLUE, SKY, GREEN, YELLOW = "#0072b2", "#56b4e9", "#009e73", "#f0e442"
ORANGE, VERMILION, PURPLE = "#e69f00", "#d55e00", "#cc79a7"
BLACK, GREY = "#1b1f23", "#c4c9cf"
PLOT_HEIGHT = 1000


@dataclass(frozen=True, slots=True)
class Layer:
    """A value for each step shown."""

    label: str
    values: FloatArray
    colour: str


@dataclass(frozen=True, slots=True)
class Mark:
    """Steps that stand out, counted from the first one shown."""

    label: str
    stretches: Sequence[range]


class Chart(Markup):
    """A chart's HTML, with the values that it was drawn from."""

    values: Mapping[str, object]


def step_chart(
    title: str,
    unit: str,
    horizon: Horizon,
    steps: range,
    areas: Sequence[Layer] = (),
    lines: Sequence[Layer] = (),
    mark: Mark | None = None,
) -> Chart:
    """Areas stacked from zero, with lines over them. Each value holds for its whole step; NaN is a gap."""
    edges = np.nancumsum([np.zeros(len(steps)), *(area.values for area in areas)], axis=0)
    everything = np.vstack([edges, *(line.values for line in lines)])
    axis = value_axis(float(np.nanmin(everything)), float(np.nanmax(everything)))
    shapes = [
        f"M{_stairs(top, axis)}L{_stairs(bottom, axis, backward=True)}Z" for bottom, top in pairwise(edges)
    ]
    return _render(
        "step_chart.html",
        title=title,
        unit=unit,
        timezone=horizon.timezone,
        width=len(steps),
        height=PLOT_HEIGHT,
        value_ticks=axis.ticks,
        time_ticks=time_ticks(horizon, steps),
        areas=list(zip(areas, shapes, strict=True)),
        lines=[(line, _line(line.values, axis)) for line in lines],
        mark=mark,
    )


def bar_chart(title: str, unit: str, values: Mapping[str, float], decimals: int = 2) -> Chart:
    """A labelled bar for each value, to the right of zero or to its left."""
    low, high = min([0, *values.values()]), max([0, *values.values()])
    scale = 100 / (high - low or 1)
    bars = [
        (label, value, round((min(value, 0) - low) * scale, 2), round(abs(value) * scale, 2))
        for label, value in values.items()
    ]
    return _render(
        "bar_chart.html",
        title=title,
        unit=unit,
        bars=bars,
        zero=round(abs(low) * scale, 2),
        decimals=decimals,
        above=BLUE,
        below=VERMILION,
    )


def _render(template: str, **values: object) -> Chart:
    chart = Chart(templates().get_template(template).render(values))
    chart.values = values
    return chart


def _line(values: FloatArray, axis: ValueAxis) -> str:
    ends = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).reshape(-1, 2)
    return "".join(f"M{_stairs(values[start:stop], axis, first=start)}" for start, stop in ends)


def _stairs(values: FloatArray, axis: ValueAxis, backward: bool = False, first: int = 0) -> str:
    """Path data from one side of the plot to the other, with a corner only where the value changes."""
    heights = np.rint(PLOT_HEIGHT * (axis.high - values) / (axis.high - axis.low)).astype(int)
    places = first + np.arange(len(values) + 1)
    if backward:
        heights, places = heights[::-1], places[::-1]
    corners = (f"H{places[index]}V{heights[index]}" for index in np.flatnonzero(np.diff(heights)) + 1)
    return f"{places[0]} {heights[0]}{''.join(corners)}H{places[-1]}"
