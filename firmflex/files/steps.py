"""From a file's own intervals to quarter-hour steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.table import Table
from firmflex.timeline import STEP_SECONDS, Horizon, start_of

MOST_STEPS = 10_000_000
MOST_FILLED = 40_000_000
HOUR_SECONDS = 3600
_MOST_GAPS_NAMED = 5


@dataclass(frozen=True, slots=True)
class Series:
    """Values for rising `steps`. A step without a value is left out. `span` is what the file's rows cover."""

    place: str
    label: str
    steps: IntArray
    values: FloatArray
    span: range

    def over(self, horizon: Horizon) -> FloatArray:
        """A value for every step of the horizon, or else an error that names the missing times."""
        zone, wanted = ZoneInfo(horizon.timezone), horizon.steps
        if gaps := self.gaps(wanted):
            remedy = f"Add the values or change the days; the file runs from {describe([self.span], zone)}"
            cause = f"{self.label} has no value from {describe(gaps, zone)}"
            raise InputError(Problem(self.place, cause, remedy))
        first = int(np.searchsorted(self.steps, wanted.start))
        return self.values[first : first + len(wanted)].copy()

    def gaps(self, within: range) -> list[range]:
        return gaps_in(self.steps, within)


def gaps_in(given: IntArray, within: range) -> list[range]:
    inside = given[(given >= within.start) & (given < within.stop)]
    edges = np.concatenate([[within.start - 1], inside, [within.stop]])
    return [range(edges[at] + 1, edges[at + 1]) for at in np.flatnonzero(np.diff(edges) > 1)]


def merged(
    names: Sequence[str], times: Sequence[IntArray], values: Sequence[FloatArray], unit_seconds: int
) -> tuple[IntArray, FloatArray]:
    """The values of several files in rising time. Files may overlap where they agree."""
    order = np.argsort(np.concatenate(times), kind="stable")
    all_times, all_values = np.concatenate(times)[order], np.concatenate(values)[order]
    file = np.repeat(np.arange(len(names)), [len(part) for part in times])[order]
    again = np.diff(all_times, prepend=-1) == 0
    for at in np.flatnonzero(again & ~np.isclose(all_values, np.roll(all_values, 1), rtol=1e-12, atol=0))[:1]:
        when = datetime.fromtimestamp(all_times[at] * unit_seconds, UTC).isoformat()
        cause = f"{when} is {all_values[at]:g} here, but {all_values[at - 1]:g} in {names[file[at - 1]]}"
        raise InputError(Problem(names[file[at]], cause, "Keep each time in only one of the files"))
    return all_times[~again], all_values[~again]


def filled(
    place: str, times: IntArray, values: FloatArray, span: range, fill: str
) -> tuple[IntArray, FloatArray]:
    """The gaps between the first and last value closed. Only `zero` also fills the rest of the span."""
    if fill != "zero":
        span = range(times[0], times[-1] + 1) if len(times) else range(0)
    if len(span) > MOST_FILLED:
        raise InputError(Problem(place, f"fill would make over {MOST_FILLED:,} values", "Check the years"))
    every = np.arange(span.start, span.stop)
    if fill == "linear" and len(times):
        return every, np.interp(every, times, values)
    if fill == "previous":
        return every, values[np.searchsorted(times, every, side="right") - 1]
    return every, np.bincount(times - span.start, values, len(every)).astype(np.float64)


def describe(periods: Sequence[range], zone: tzinfo) -> str:
    return name_periods(periods, lambda step: start_of(step).astimezone(zone).isoformat(timespec="minutes"))


def name_periods(periods: Sequence[range], when: Callable[[int], str]) -> str:
    named = ", ".join(f"{when(period.start)} to {when(period.stop)}" for period in periods[:_MOST_GAPS_NAMED])
    more = len(periods) - _MOST_GAPS_NAMED
    return f"{named} and in {more} more periods" if more > 0 else named


def distinct_times(table: Table, starts: IntArray, zone: tzinfo) -> IntArray:
    """The distances between the sorted times. A time that is given twice is refused."""
    order = np.argsort(starts, kind="stable")
    distances = np.diff(starts[order])
    refuse(
        Problem(
            table.place(order[at + 1]),
            f"{datetime.fromtimestamp(starts[order[at]], zone).isoformat()} "
            f"is already given on line {table.lines[order[at]]}",
            "Keep one row for each time",
        )
        for at in np.flatnonzero(distances == 0)
    )
    return distances


def interval_ends(table: Table, starts: IntArray, zone: tzinfo) -> IntArray:
    """Where each row's interval ends. The resolution is the longest interval that all the times keep to."""
    distances = distinct_times(table, starts, zone)
    seconds = int(np.gcd.reduce(distances)) or STEP_SECONDS
    refuse(
        Problem(table.place(row), "the time does not start a quarter hour", "Give the start of each interval")
        for row in np.flatnonzero(starts % np.gcd(seconds, STEP_SECONDS))[:1]
    )
    if len(starts) > 1 and distances.min() > HOUR_SECONDS:
        # Blocks and days follow the local clock, so one of them is an hour shorter or longer at a change.
        clock = [datetime.fromtimestamp(start, zone) for start in starts.tolist()]
        length = int(np.gcd.reduce(np.diff([int(time.replace(tzinfo=UTC).timestamp()) for time in clock])))
        if length >= seconds:
            return np.array(
                [(time + timedelta(seconds=length)).timestamp() for time in clock], dtype=np.int64
            )
    return starts + seconds


def on_steps(place: str, label: str, starts: IntArray, ends: IntArray, values: FloatArray) -> Series:
    """A longer interval gives its value to each step. Shorter ones give their mean, if they fill the step."""
    span = range(int(starts.min()) // STEP_SECONDS, -(-int(ends.max()) // STEP_SECONDS))
    if len(span) > MOST_STEPS:
        raise InputError(Problem(place, f"the times span over {MOST_STEPS:,} steps", "Check the years"))
    given = ~np.isnan(values)
    starts, ends, values = starts[given], ends[given], values[given]
    first = starts // STEP_SECONDS
    counts = (ends - 1) // STEP_SECONDS - first + 1
    row = np.repeat(np.arange(len(starts)), counts)
    step = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    seconds = np.minimum(ends[row], (step + 1) * STEP_SECONDS) - np.maximum(starts[row], step * STEP_SECONDS)
    steps, index = np.unique(step, return_inverse=True)
    means = np.bincount(index, values[row] * (seconds / STEP_SECONDS)).astype(np.float64)
    whole = np.bincount(index, seconds) == STEP_SECONDS
    return Series(place, label, steps[whole], means[whole], span)
