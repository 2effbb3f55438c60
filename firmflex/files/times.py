"""Columns of times: the order of day and month, and local times across the clock changes."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.dates import parse_time
from firmflex.files.names import quoted
from firmflex.files.table import Table

_SPELL_IT = "Write it like 2025-05-01 14:30"


def read_times(table: Table, *columns: Sequence[str], consecutive: bool = False) -> list[list[datetime]]:
    """The times in some columns, which share one order of day and month.

    Where the rows are `consecutive`, the order that keeps them closer together is the right one.
    """
    texts = dict.fromkeys(cell for column in columns for cell in column)
    day_first = {text: parse_time(text, True) for text in texts}
    # A text that starts with its year reads the same either way.
    month_first = {text: day_first[text] if text[:4].isdigit() else parse_time(text, False) for text in texts}
    readings = [{text: time for text, time in each.items() if time} for each in (day_first, month_first)]
    readings.sort(key=lambda known: (-len(known), _span(known)))
    known, other = readings
    refuse(
        Problem(table.place(row), f"{quoted(cell)} is not a time" if cell else "a time is missing", _SPELL_IT)
        for column in columns
        for row, cell in enumerate(column if len(known) < len(texts) else ())
        if cell not in known
    )
    if len(other) == len(known) and other != known and not (consecutive and _span(known) < _span(other)):
        row, cell = next((r, c) for column in columns for r, c in enumerate(column) if known[c] != other[c])
        cause = f"the file does not show whether {quoted(cell)} has the day or the month first"
        raise InputError(Problem(table.place(row), cause, f"{_SPELL_IT}, or like 01.05.2025 14:30"))
    return [[known[cell] for cell in column] for column in columns]


def _span(times: dict[str, datetime]) -> int:
    days = [time.toordinal() for time in times.values()]
    return max(days, default=0) - min(days, default=0)


def instants(moment: datetime, zone: tzinfo) -> tuple[int, ...]:
    """The Unix times that a time can mean: none in spring's skipped hour, two in autumn's repeated one."""
    if moment.tzinfo:
        return (round(moment.timestamp()),)
    earlier = round(moment.replace(tzinfo=zone).timestamp())
    later = round(moment.replace(tzinfo=zone, fold=1).timestamp())
    if earlier == later:
        return (earlier,)
    return (earlier, later) if earlier < later else ()


def clock_change(place: str, moment: datetime, zone: tzinfo) -> Problem:
    """The problem with a local time that does not mean exactly one instant."""
    fault = "occurs twice" if instants(moment, zone) else "does not exist"
    cause = f"{moment:%Y-%m-%d %H:%M} {fault} in {zone}, because the clocks change"
    example = moment.replace(tzinfo=zone).isoformat(timespec="minutes")
    return Problem(place, cause, f"Correct the time, or add its offset, as in {example}")


def series_starts(table: Table, cells: Sequence[str], zone: tzinfo) -> IntArray:
    """The Unix time of each row of a series. The order of the rows tells the two autumn hours apart."""
    (moments,) = read_times(table, cells, consecutive=True)
    meanings = [instants(moment, zone) for moment in moments]
    refuse(clock_change(table.place(row), moments[row], zone) for row, m in enumerate(meanings) if not m)
    starts = np.array([meaning[0] for meaning in meanings], dtype=np.int64)
    repeated = [row for row, meaning in enumerate(meanings) if len(meaning) == 2]
    if not repeated:
        return starts
    if np.sign(np.diff(starts)).sum() < 0:
        repeated.reverse()
    count, seen = Counter(meanings[row] for row in repeated), set()
    opening = meanings[int(starts.argmin())]
    for row in repeated:
        earlier, later = meaning = meanings[row]
        # A time given once is the earlier one, unless the file begins within this repeated hour.
        if meaning in seen or (count[meaning] == 1 and len(opening) == 2 and earlier < opening[1]):
            starts[row] = later
        seen.add(meaning)
    return starts
