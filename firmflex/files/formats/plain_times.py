"""The columns in which a plain table says when each row starts, and perhaps when it ends."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem
from firmflex.files.choices import timezone_named
from firmflex.files.dates import parse_time
from firmflex.files.steps import HOUR_SECONDS, interval_ends
from firmflex.files.table import Table
from firmflex.files.times import series_starts

_ZONE_ENDING = r"(_(utc|gmt)(_\d+)*|_local)?"
TIME = re.compile(
    r"(utc_)?(time|timestamp|date_?time|date|start|zeit|zeitstempel|zeitpunkt|datum|uhrzeit)" + _ZONE_ENDING
)
_DATE = re.compile(r"(date|datum)" + _ZONE_ENDING)
_CLOCK = re.compile(r"(time|zeit|uhrzeit|start|from|von|beginn|anfang|hour|stunde)" + _ZONE_ENDING)
_HOUR = re.compile(r"(hour|stunde)" + _ZONE_ENDING)
_END = re.compile(r"(end|ende|to|bis)" + _ZONE_ENDING)
_ZONE = re.compile(r"(time_?zone|zeitzone|tz)(_von|_bis)?")
_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+−])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_PERIOD = re.compile(r"(.*?\d:\d\d(?::\d\d)?)( ?[-–] ?)(.*\d:\d\d.*)")
_HOUR_AND_MINUTE = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_DAY_SECONDS = 24 * HOUR_SECONDS


def time_keys(table: Table) -> set[str]:
    """All columns that tell of time, and so hold no values."""
    return {*_named(table), *_start_keys(table), *_end_keys(table), *filter(_ZONE.fullmatch, table.columns)}


def _named(table: Table) -> list[str]:
    return [key for key in table.columns if TIME.fullmatch(key)] or list(table.columns)[:1]


def _end_keys(table: Table) -> list[str]:
    return [key for key in filter(_END.fullmatch, table.columns) if ":" in table.columns[key][0]]


def _start_keys(table: Table) -> list[str]:
    """The one column that holds the time, or those of the date and the clock."""
    day = next(filter(_DATE.fullmatch, table.columns), None)
    clock = next(
        (key for key in filter(_CLOCK.fullmatch, table.columns) if ":" in table.columns[key][0][:3]), None
    )
    if day and clock:
        return [day, clock]
    if "time" in table.columns:
        return ["time"]
    keys = _named(table)
    if timed := next((key for key in keys if ":" in table.columns[key][0]), None):
        return [timed]
    hour = next(filter(_HOUR.fullmatch, table.columns), None)
    return [day, hour] if day and hour else keys[:1]


def _clocks_of_hours(table: Table, key: str) -> Sequence[str]:
    """A day's hours are numbered from 0 to 23, or from 1 to 24."""
    cells = table.columns[key]
    given = {int(cell) if cell.isdecimal() and len(cell) < 3 else -1 for cell in cells}
    if (0 in given) == (24 in given) or not given <= set(range(25)):
        cause = f"{table.labels[key]} does not number the hours from 0 to 23, or from 1 to 24"
        raise InputError(Problem(table.header_place, cause, "Give the start of each hour, as in 13:00"))
    return [f"{int(cell) - (24 in given)}:00" for cell in cells]


def _starts_and_ends(table: Table) -> tuple[Sequence[str], Sequence[str]]:
    """As text. There are no ends unless the table has a column of them, or cells like `00:00 - 00:15`."""
    *day, key = _start_keys(table)
    cells, ends = table.columns[key], next((table.columns[end] for end in _end_keys(table)), ())
    if day and ":" not in cells[0]:
        cells = _clocks_of_hours(table, key)
    elif _PERIOD.fullmatch(cells[0]):
        periods = [_PERIOD.fullmatch(cell) for cell in cells]
        # In `00:00-05:00` the second part may be an offset, of which a zone has two at most.
        if periods[0] and (periods[0][2] != "-" or len({one[3] for one in periods if one}) > 2):
            cells = [one[1] if one else cell for one, cell in zip(periods, cells, strict=True)]
            ends = [one[3] if one else "" for one in periods]
    if day:
        cells = [" ".join(parts) for parts in zip(table.columns[day[0]], cells, strict=True)]
    return cells, ends


def row_starts(table: Table, zone: tzinfo) -> IntArray:
    """The Unix time of each row."""
    return _starts(table, _starts_and_ends(table)[0], zone)


def row_intervals(table: Table, zone: tzinfo) -> tuple[IntArray, IntArray]:
    """The Unix times at which each row starts and ends."""
    start_cells, end_cells = _starts_and_ends(table)
    starts = _starts(table, start_cells, zone)
    return starts, _ends(starts, interval_ends(table, starts, zone), start_cells, end_cells)


def _starts(table: Table, cells: Sequence[str], zone: tzinfo) -> IntArray:
    labels = (f"{table.labels[key]} {table.units.get(key, '')}" for key in _start_keys(table))
    zone = _offset_in(" ".join(labels)) or zone
    if zones := next((table.columns[key] for key in table.columns if _ZONE.fullmatch(key)), None):
        if "/" in zones[0] and len(set(zones)) == 1 and (name := timezone_named(zones[0])):
            zone = ZoneInfo(name)
        elif not ((first := parse_time(cells[0], True)) and first.tzinfo):
            cells = [f"{cell} {own}".strip() for cell, own in zip(cells, zones, strict=True)]
    return series_starts(table, cells, zone)


def _offset_in(label: str) -> tzinfo | None:
    # `UTC+1/+2` stands for local time.
    if not (found := _OFFSET.search(label)) or (found[1] and label[found.end() :].lstrip().startswith("/")):
        return None
    size = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(size if found[1] == "+" else -size) if size < timedelta(days=1) else None


def _ends(
    starts: IntArray, usual: IntArray, start_cells: Sequence[str], end_cells: Sequence[str]
) -> IntArray:
    """A row that states a length of up to an hour keeps it. Any other has its `usual` end."""
    if not end_cells or (usual - starts).max() >= _DAY_SECONDS - HOUR_SECONDS:
        return usual
    # Across a clock change this is no such length, which leaves that row to the resolution.
    stated = (_on_the_clock(end_cells) - _on_the_clock(start_cells)) % _DAY_SECONDS
    # An end like 00:14 or 00:14:59 names the last minute or second within the row.
    stated = np.where(np.isin(stated % 300, (240, 299)), np.ceil(stated / 300) * 300, stated)
    order = np.argsort(starts)
    following = np.full(len(starts), np.inf)
    following[order[:-1]] = starts[order[1:]]
    ends = np.where((stated > 0) & (stated <= HOUR_SECONDS), np.minimum(starts + stated, following), usual)
    return ends.astype(np.int64)


def _on_the_clock(cells: Sequence[str]) -> FloatArray:
    """The seconds since midnight, or NaN."""
    found = map(_HOUR_AND_MINUTE.search, cells)
    return np.array([3600 * int(at[1]) + 60 * int(at[2]) + int(at[3] or 0) if at else np.nan for at in found])
