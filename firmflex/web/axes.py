"""Where a chart's ticks stand. Positions are percentages, so that a chart fits any width."""

import math
from dataclasses import dataclass
from datetime import datetime
from itertools import count

from firmflex.timeline import STEP_MINUTES, Horizon
from firmflex.web.pages import number

# As many labels as fit side by side on a phone.
MOST_TIME_GAPS = 6
MOST_DATE_GAPS = 5
TICK_MINUTES = (15, 30, 60, 120, 240, 720)
DAY_MINUTES = 1440


@dataclass(frozen=True, slots=True)
class Tick:
    percent: float
    label: str


@dataclass(frozen=True, slots=True)
class ValueAxis:
    low: float
    high: float
    ticks: list[Tick]


def value_axis(least: float, most: float) -> ValueAxis:
    """Round numbers that span the values and zero. Ticks count from the top."""
    least, most = min(round(least, 6), 0), max(round(most, 6), 0)
    if least == most:
        most = 1
    rough = (most - least) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    gap = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    # A rounding residue above a round number must not add a tick.
    first, last = math.floor(least / gap + 1e-3), math.ceil(most / gap - 1e-3)
    decimals = max(0, -math.floor(math.log10(gap)))
    ticks = [
        Tick(round(100 * (last - index) / (last - first), 2), number(index * gap, decimals))
        for index in range(first, last + 1)
    ]
    return ValueAxis(first * gap, last * gap, ticks)


def time_ticks(horizon: Horizon, steps: range) -> list[Tick]:
    """Round local times at their true place, so a clock change shows as one longer or shorter gap."""
    moments = [horizon.local(step) for step in range(steps.start, steps.stop + 1)]
    # The hour that a clock change adds must not thin out the labels.
    span = min(len(steps) * STEP_MINUTES, int((moments[-1] - moments[0]).total_seconds() / 60))
    minutes = next((gap for gap in TICK_MINUTES if span <= gap * MOST_TIME_GAPS), DAY_MINUTES)
    marked = [index for index, at in enumerate(moments) if (at.hour * 60 + at.minute) % minutes == 0]
    if minutes == DAY_MINUTES:
        marked = marked[:: next(days for days in count(1) if len(marked) - 1 <= days * MOST_DATE_GAPS)]
    return [
        Tick(round(100 * index / len(steps), 3), _label(moments[index], dated=span > DAY_MINUTES))
        for index in marked
    ]


def _label(moment: datetime, dated: bool) -> str:
    return f"{moment.day} {moment:%b}" if dated and moment.hour == 0 else f"{moment:%H:%M}"
