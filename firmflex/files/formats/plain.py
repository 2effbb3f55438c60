"""A column of times and any number of named columns, such as `time,value`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem
from firmflex.files.choices import timezone_named
from firmflex.files.dates import parse_time
from firmflex.files.formats.layout import Format, SeriesFile, column_reader, the_only
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import interval_ends
from firmflex.files.table import NOTE_KEYS, Table
from firmflex.files.times import series_starts
from firmflex.files.units import price_unit_in

_ZONE_ENDING = r"(_(utc|gmt)(_\d+)*|_local)?"
_TIME = re.compile(
    r"(utc_)?(time|timestamp|date_?time|date|start|zeit|zeitstempel|zeitpunkt|datum|uhrzeit)" + _ZONE_ENDING
)
_DATE = re.compile(r"(date|datum)" + _ZONE_ENDING)
_CLOCK = re.compile(r"(time|zeit|uhrzeit|start|from|von|beginn|anfang)" + _ZONE_ENDING)
_END = re.compile(r"(end|ende|to|bis)" + _ZONE_ENDING)
_ZONE = re.compile(r"(time_?zone|zeitzone|tz)(_von|_bis)?")
_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+−])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_NOT_VALUES = ("end", "ende", "cet_cest_timestamp", "interpolated", "unnamed_1", *NOTE_KEYS)


def recognises(keys: Sequence[str]) -> bool:
    named = [key for key in keys if key]
    # A line such as `Date;2025-05-01` belongs to a title, not to the header.
    has_values = any(key[0].isalpha() and not _TIME.fullmatch(key) for key in named)
    return has_values and any(_TIME.fullmatch(key) for key in named)


def has_unnamed_index(keys: Sequence[str]) -> bool:
    """The header that pandas writes, with nothing above the times."""
    return len(keys) > 1 and not keys[0] and all(keys[1:])


def starts_and_labels(table: Table, zone: tzinfo) -> tuple[IntArray, dict[str, str]]:
    """The Unix time of each row, and the label of each column of values by key."""
    return _starts(table, zone), _labels(table)


def _time_keys(table: Table) -> list[str]:
    return [key for key in table.columns if _TIME.fullmatch(key)] or list(table.columns)[:1]


def _keys_of_start(table: Table) -> list[str]:
    """The one column that holds the time, or those of the date and the clock."""
    day = next(filter(_DATE.fullmatch, table.columns), None)
    clock = next(
        (key for key in filter(_CLOCK.fullmatch, table.columns) if ":" in table.columns[key][0][:3]), None
    )
    if day and clock:
        return [day, clock]
    if "time" in table.columns:
        return ["time"]
    keys = _time_keys(table)
    return [next((key for key in keys if ":" in table.columns[key][0]), keys[0])]


def _starts(table: Table, zone: tzinfo) -> IntArray:
    keys = _keys_of_start(table)
    zone = _offset_in(" ".join(f"{table.labels[key]} {table.units.get(key, '')}" for key in keys)) or zone
    columns = [table.columns[key] for key in keys]
    cells = columns[0] if len(keys) == 1 else [" ".join(parts) for parts in zip(*columns, strict=True)]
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


def _labels(table: Table) -> dict[str, str]:
    ends = (key for key in filter(_END.fullmatch, table.columns) if ":" in table.columns[key][0])
    zones = filter(_ZONE.fullmatch, table.columns)
    skipped = {*_time_keys(table), *_keys_of_start(table), *ends, *zones, *_NOT_VALUES}
    labels = {key: label for key, label in table.labels.items() if key not in skipped}
    if not labels:
        raise InputError(Problem(table.header_place, "there is no column of values", "Add one named value"))
    return labels


def _read(table: Table, zone: tzinfo) -> SeriesFile:
    labels, numbers = _labels(table), NumberReader(table)
    try:
        starts = _starts(table, zone)
        ends = interval_ends(table, starts, zone)
    except InputError as error:
        problems = list(error.problems)
        if main := _main_column(list(labels)):
            with suppress(InputError):
                numbers.column(main, problems, gaps=True)
        raise InputError(*problems) from None
    read = column_reader(numbers, labels, starts, ends)
    units = {key: table.units.get(key) or price_unit_in(label) for key, label in labels.items()}
    return SeriesFile(table.name, labels, read, units, _main_column(list(labels)))


def _main_column(keys: list[str]) -> str | None:
    prices = [key for key in keys if re.search("price|preis|day_ahead", key)]
    return the_only([key for key in keys if key == "value"], keys, prices)


PLAIN = Format(recognises, _read)
