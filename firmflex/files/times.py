"""Columns of times: the order of day and month, and local times across the clock changes."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, tzinfo
from sys import intern

import numpy as np

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.dates import parse_time
from firmflex.files.names import quoted
from firmflex.files.spelling import DATE_ORDERS, REPEATED_HOURS, Spelling, or_set
from firmflex.files.table import Table

_SPELL_IT = "Write it like 2025-05-01 14:30"
# A date that starts with its year, or has a dot after its day, reads the same in both orders.
_EITHER_ORDER = re.compile(r"(?!\d{4}|\d\d?\.)")
_SECONDS = re.compile(r"\d:\d\d:(?=\d\d)")
_SECOND_OF = {f"{second:02}": second for second in range(60)}


def read_times(table: Table, *columns: Sequence[str], consecutive: bool = False) -> list[list[datetime]]:
    """The times in some columns, which share one order of day and month.

    Where the rows are `consecutive`, the order that keeps them closer together is the right one.
    """
    texts = dict.fromkeys(cell for column in columns for cell in column)
    day_first = {text: time for text in texts if (time := parse_time(text, True))}
    if len(day_first) == len(texts) and not any(map(_EITHER_ORDER.match, texts)):
        return [[day_first[cell] for cell in column] for column in columns]
    readings = [day_first, {text: time for text in texts if (time := parse_time(text, False))}]
    if table.spelling and table.spelling.date_order:
        readings = [readings[DATE_ORDERS.index(table.spelling.date_order)], {}]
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
        remedy = _SPELL_IT + or_set(table.spelling, "date_order", " or ".join(DATE_ORDERS))
        raise InputError(Problem(table.place(row), cause, remedy))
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


def chosen_instants(moment: datetime, zone: tzinfo, spelling: Spelling | None) -> tuple[int, ...]:
    """The `instants` of a lone time, less the one that the user has ruled out."""
    found = instants(moment, zone)
    if len(found) == 2 and spelling and spelling.repeated_hour:
        return (found[REPEATED_HOURS.index(spelling.repeated_hour)],)
    return found


def stay(
    table: Table, row: int, arrive: datetime, leave: datetime, zone: tzinfo
) -> tuple[int, int] | Problem:
    """The Unix times of a row's `arrive` and `leave`. Their order may settle one in the repeated hour."""
    arrivals, departures = instants(arrive, zone), instants(leave, zone)
    possible = [(start, end) for start in arrivals for end in departures if start <= end]
    if len(possible) > 1:
        starts, ends = (chosen_instants(moment, zone, table.spelling) for moment in (arrive, leave))
        possible = [(start, end) for start, end in possible if start in starts and end in ends] or possible
    if len(possible) == 1:
        return possible[0]
    if arrivals and departures and not possible:
        return not_after(table, row)
    return clock_change(table.place(row), arrive if len(arrivals) != 1 else leave, zone, table.spelling)


def not_after(table: Table, row: int) -> Problem:
    cause = f"leave ({table.columns['leave'][row]}) is not after arrive ({table.columns['arrive'][row]})"
    return Problem(table.place(row), cause, "Correct one of them")


def clock_change(place: str, moment: datetime, zone: tzinfo, spelling: Spelling | None = None) -> Problem:
    """The problem with a local time that does not mean exactly one instant."""
    fault = "occurs twice" if instants(moment, zone) else "does not exist"
    cause = f"{moment:%Y-%m-%d %H:%M} {fault} in {zone}, because the clocks change"
    example = moment.replace(tzinfo=zone).isoformat(timespec="minutes")
    setting = ""
    if instants(moment, zone):
        setting = or_set(spelling, "repeated_hour", " or ".join(REPEATED_HOURS))
    elif spelling and spelling.timezone:
        setting = or_set(spelling, "timezone", "the zone of the file, such as UTC")
    remedy = f"Correct the time or add its offset, as in {example}{setting}"
    return Problem(place, cause, remedy)


def series_starts(table: Table, cells: Sequence[str], zone: tzinfo) -> IntArray:
    """The Unix time of each row of a series. The order of the rows tells the two autumn hours apart."""
    minutes, seconds = _split_seconds(cells)
    (moments,) = read_times(table, minutes, consecutive=True)
    meanings = {
        text: instants(moment, zone) for text, moment in dict(zip(minutes, moments, strict=True)).items()
    }
    if not all(meanings.values()):
        skipped = (row for row, text in enumerate(minutes) if not meanings[text])
        refuse(clock_change(table.place(row), moments[row], zone, table.spelling) for row in skipped)
    starts: IntArray = np.array([meanings[text][0] for text in minutes]) + seconds
    later = np.array([meanings[text][-1] for text in minutes]) + seconds
    all_lone = (starts != later).all() and len(np.unique(starts)) == len(starts)
    if all_lone and not (table.spelling and table.spelling.repeated_hour):
        raise InputError(clock_change(table.place(0), moments[0], zone, table.spelling))
    second_pass = _in_second_pass(starts, later, table.spelling)
    starts[second_pass] = later[second_pass]
    return starts


def _split_seconds(cells: Sequence[str]) -> tuple[Sequence[str], IntArray]:
    """Each time's minute as text, and its second. A recording then needs a sixtieth of the parsing."""
    if len(cells) > 60 and (found := _SECONDS.search(cells[0])):
        colon, end = found.end() - 1, found.end() + 2
        seconds = [_SECOND_OF.get(cell[colon + 1 : end], -1) for cell in cells]
        if min(seconds) == 0 and max(seconds) > 0:
            minutes = [intern(f"{cell[: colon + 1]}00{cell[end:]}") for cell in cells]
            if all(_SECONDS.match(text, found.start()) for text in set(minutes)):
                return minutes, np.array(seconds)
    return cells, np.zeros(len(cells), dtype=np.int64)


def _in_second_pass(earlier: IntArray, later: IntArray, spelling: Spelling | None) -> list[int]:
    """The rows that lie in the second of the two autumn hours."""
    repeated = np.flatnonzero(earlier != later).tolist()
    if np.sign(np.diff(earlier)).sum() < 0:
        repeated.reverse()
    count, opening = Counter(earlier[repeated].tolist()), int(earlier.argmin())
    rows, seen = [], set()
    for row in repeated:
        # A time given once is the earlier one, unless the file begins within this repeated hour.
        opens = earlier[opening] != later[opening] and earlier[row] < later[opening]
        if spelling and spelling.repeated_hour:
            opens = spelling.repeated_hour == "second"
        if earlier[row] in seen or (count[earlier[row]] == 1 and opens):
            rows.append(row)
        seen.add(earlier[row])
    return rows
