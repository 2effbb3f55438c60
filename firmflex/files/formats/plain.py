"""A column of times and any number of named columns, such as `time,value`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem
from firmflex.files.formats.layout import Format, SeriesFile, column_reader, the_only
from firmflex.files.formats.plain_times import TIME, row_intervals, row_starts, time_keys
from firmflex.files.numbers import NumberReader
from firmflex.files.table import NOTE_KEYS, Table
from firmflex.files.units import price_unit_in

_NOT_VALUES = ("end", "ende", "cet_cest_timestamp", "interpolated", "unnamed_1", *NOTE_KEYS)


def recognises(keys: Sequence[str]) -> bool:
    named = [key for key in keys if key]
    # A line such as `Date;2025-05-01` belongs to a title, not to the header.
    has_values = any(key[0].isalpha() and not TIME.fullmatch(key) for key in named)
    return has_values and any(TIME.fullmatch(key) for key in named)


def has_unnamed_index(keys: Sequence[str]) -> bool:
    """The header that pandas writes, with nothing above the times."""
    return len(keys) > 1 and not keys[0] and all(keys[1:])


def starts_and_labels(table: Table, zone: tzinfo) -> tuple[IntArray, dict[str, str]]:
    """The Unix time of each row, and the label of each column of values by key."""
    return row_starts(table, zone), _labels(table)


def _labels(table: Table) -> dict[str, str]:
    skipped = {*time_keys(table), *_NOT_VALUES}
    labels = {key: label for key, label in table.labels.items() if key not in skipped}
    if not labels:
        raise InputError(Problem(table.header_place, "there is no column of values", "Add one named value"))
    return labels


def _read(table: Table, zone: tzinfo) -> SeriesFile:
    labels, numbers = _labels(table), NumberReader(table)
    try:
        starts, ends = row_intervals(table, zone)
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
