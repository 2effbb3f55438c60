"""A column of times and any number of named columns, such as `time,value`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, tzinfo

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem
from firmflex.files.formats.layout import Format, SeriesFile, column_reader, the_only
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import interval_ends
from firmflex.files.table import NOTE_KEYS, Table
from firmflex.files.times import series_starts

_TIME = re.compile(
    r"(utc_)?(time|timestamp|date_?time|date|start|zeit|zeitstempel|zeitpunkt|datum|uhrzeit)(_utc|_local)?"
)
_DATE_KEYS, _CLOCK_KEYS = ("date", "datum"), ("time", "zeit", "uhrzeit")
_NOT_VALUES = ("end", "ende", "cet_cest_timestamp", "interpolated")


def recognises(keys: Sequence[str]) -> bool:
    named = [key for key in keys if key]
    # A line such as `Date;2025-05-01` belongs to a title, not to the header.
    has_values = any(key[0].isalpha() and not _TIME.fullmatch(key) for key in named)
    return has_values and any(_TIME.fullmatch(key) for key in named)


def has_unnamed_index(keys: Sequence[str]) -> bool:
    """The header that pandas writes, with nothing above the times."""
    return len(keys) > 1 and not keys[0] and all(keys[1:])


def _time_cells(table: Table, keys: list[str]) -> Sequence[str]:
    day = next((table.columns[key] for key in keys if key in _DATE_KEYS), None)
    clock = next((table.columns[key] for key in keys if key in _CLOCK_KEYS), None)
    if day and clock and ":" in clock[0][:3]:
        return [f"{date} {time}" for date, time in zip(day, clock, strict=True)]
    return table.columns["time" if "time" in keys else keys[0]]


def starts_and_labels(table: Table, zone: tzinfo) -> tuple[IntArray, dict[str, str]]:
    """The Unix time of each row, and the label of each column of values by key."""
    return _starts(table, zone), _labels(table)


def _time_keys(table: Table) -> list[str]:
    return [key for key in table.columns if _TIME.fullmatch(key)] or list(table.columns)[:1]


def _starts(table: Table, zone: tzinfo) -> IntArray:
    time_keys = _time_keys(table)
    time_key = "time" if "time" in time_keys else time_keys[0]
    if "utc" in key_of(table.labels[time_key]).split("_") or table.units.get(time_key, "").upper() == "UTC":
        zone = UTC
    return series_starts(table, _time_cells(table, time_keys), zone)


def _labels(table: Table) -> dict[str, str]:
    skipped = (*_time_keys(table), *_NOT_VALUES, *NOTE_KEYS, "unnamed_1")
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
    units = {key: table.units.get(key) or _unit_in(label) for key, label in labels.items()}
    return SeriesFile(table.name, labels, read, units, _main_column(list(labels)))


def _unit_in(label: str) -> str:
    found = re.search(r"(ct|cent|eur|€)(/|_per_|_)[km]wh", label, re.IGNORECASE)
    return found[0] if found else ""


def _main_column(keys: list[str]) -> str | None:
    prices = [key for key in keys if re.search("price|preis|day_ahead", key)]
    return the_only([key for key in keys if key == "value"], keys, prices)


PLAIN = Format(recognises, _read)
