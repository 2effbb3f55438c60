"""When products are delivered, and when bidding for them closes."""

from datetime import date, time, timedelta
from itertools import pairwise

from firmflex.timeline import Horizon

BLOCK_HOURS = 4


def blocks(horizon: Horizon, day: date) -> list[range]:
    """The steps of a day's six reserve blocks. They follow the local clock, so one may last 3 or 5 hours."""
    edges = [horizon.step(day, time(hour)) for hour in range(0, 24, BLOCK_HOURS)]
    return [range(start, stop) for start, stop in pairwise([*edges, horizon.steps_of(day).stop])]


def on_the_eve(horizon: Horizon, day: date, clock: time) -> int:
    """The step that starts at a local time on the day before."""
    return horizon.step(day - timedelta(days=1), clock)
