"""From a file's own intervals to quarter-hour steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import unit_key
from firmflex.files.table import Table
from firmflex.timeline import STEP_SECONDS, Horizon, start_of

MOST_STEPS = 10_000_000
MOST_FILLED = 40_000_000
HOUR_SECONDS = 3600
GERMAN_TIME = ZoneInfo("Europe/Berlin")
_MOST_GAPS_NAMED = 5


@dataclass(frozen=True, slots=True)
class Series:
    """Values for rising `steps`. A step without a value is left out. `span` is what the file's rows cover."""

    place: str
    label: str
    steps: IntArray
    values: FloatArray
    span: range
    unit: str = ""

    def over(self, horizon: Horizon) -> FloatArray:
        """A value for every step of the horizon, or else an error that names the missing times."""
        zone, wanted = ZoneInfo(horizon.timezone), horizon.steps
        if gaps := self.gaps(wanted):
            between = len(self.steps) and self.steps[0] < gaps[0].start and gaps[-1].stop <= self.steps[-1]
            other_way = "set fill to previous, linear or zero" if between else "change the days"
            remedy = f"Add the values or {other_way}; the file runs from {describe([self.span], zone)}"
            cause = f"{self.label} has no value from {describe(gaps, zone)}"
            raise InputError(Problem(self.place, cause, remedy))
        first = int(np.searchsorted(self.steps, wanted.start))
        return self.values[first : first + len(wanted)].copy()

    def gaps(self, within: range) -> list[range]:
        return gaps_in(self.steps, within)

    def filled(self, fill: str | None) -> "Series":
        if fill is None:
            return self
        steps, values = filled(self.place, self.steps, self.values, self.span, fill)
        return replace(self, steps=steps, values=values)


def joined(parts: Sequence[Series], place: str) -> Series:
    """One series from parts in any order. They may overlap where they agree, and must share their unit."""
    with_unit = [part for part in parts if part.unit] or parts
    refuse(
        Problem(
            part.place,
            f"{part.label} is in {part.unit}, but {with_unit[0].place} in {with_unit[0].unit}",
            "Give files of one quantity",
        )
        for part in with_unit
        if unit_key(part.unit) != unit_key(with_unit[0].unit)
    )
    if len(parts) == 1:
        return replace(parts[0], place=place)
    if sum(len(part.steps) for part in parts) > MOST_FILLED:
        raise InputError(Problem(place, f"there are over {MOST_FILLED:,} values", "Give fewer files"))
    names = [part.place for part in parts]
    steps, values = merged(
        names, [part.steps for part in parts], [part.values for part in parts], STEP_SECONDS
    )
    span = range(min(part.span.start for part in parts), max(part.span.stop for part in parts))
    return Series(place, parts[0].label, steps, values, span, with_unit[0].unit)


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
    """The gaps in a span closed. `previous` needs a value before a gap, and `linear` one on each side."""
    if fill != "zero":
        span = range(times[0], span.stop if fill == "previous" else times[-1] + 1) if len(times) else range(0)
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
        if all((time.day, time.hour, time.minute) == (1, 0, 0) for time in clock):
            return _month_ends(clock)
        length = int(np.gcd.reduce(np.diff([int(time.replace(tzinfo=UTC).timestamp()) for time in clock])))
        if length >= seconds:
            return np.array(
                [(time + timedelta(seconds=length)).timestamp() for time in clock], dtype=np.int64
            )
    return starts + seconds


def _month_ends(starts: list[datetime]) -> IntArray:
    """Months, quarters and years differ in length."""
    months = np.array([time.year * 12 + time.month - 1 for time in starts])
    ends = (divmod(month, 12) for month in (months + np.gcd.reduce(np.diff(months))).tolist())
    zone = starts[0].tzinfo
    return np.array([datetime(year, month + 1, 1, tzinfo=zone).timestamp() for year, month in ends], np.int64)


def hold_hourly(starts: IntArray, ends: IntArray, values: FloatArray) -> IntArray:
    """The ends of the rows of a finer file, in which the values of some days stand at :00 for their hour.

    Only a day with several values and none off the hour counts as hourly, so that a true gap stays a gap.
    """
    on_the_hour, given = starts % HOUR_SECONDS == 0, ~np.isnan(values)
    if on_the_hour.all():
        return ends
    hours, hour_of = np.unique(starts // HOUR_SECONDS, return_inverse=True)
    dates = [datetime.fromtimestamp(hour * HOUR_SECONDS, GERMAN_TIME).toordinal() for hour in hours.tolist()]
    day = (np.array(dates) - dates[0])[hour_of]
    is_hourly = (np.bincount(day, given & on_the_hour) > 1) & (np.bincount(day, given & ~on_the_hour) == 0)
    return np.where(on_the_hour & is_hourly[day], starts + HOUR_SECONDS, ends)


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
