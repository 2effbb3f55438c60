"""Exports of SMARD.de (Bundesnetzagentur), in German and English, with old and new headers."""

import re
from collections.abc import Sequence
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import Problem, refuse
from firmflex.files.formats.layout import Format, SeriesFile
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import HOUR_SECONDS, Series, interval_ends, on_steps
from firmflex.files.table import Table
from firmflex.files.times import series_starts

_ZONE = ZoneInfo("Europe/Berlin")
# The time columns of each header, with the decimal mark of its language. The end column is never used,
# because SMARD gives it the wrong day before the spring change.
_HEADERS = {
    ("datum_von", "datum_bis"): (("datum_von",), ","),
    ("start_date", "end_date"): (("start_date",), "."),
    ("datum", "anfang", "ende"): (("datum", "anfang"), ","),
    ("date", "start", "end"): (("date", "start"), "."),
    ("date", "time_of_day"): (("date", "time_of_day"), "."),
}
_GERMAN_PRICE = ("deutschland_luxemburg", "germany_luxembourg")


def _time_columns(keys: Sequence[str]) -> tuple[str, ...] | None:
    return next((header for header in _HEADERS if set(header) <= set(keys)), None)


def _read(table: Table, _: tzinfo) -> SeriesFile:
    header = _time_columns(list(table.columns))
    assert header is not None
    start_keys, mark = _HEADERS[header]
    cells = [" ".join(parts) for parts in zip(*(table.columns[key] for key in start_keys), strict=True)]
    starts = series_starts(table, cells, _ZONE)
    ends = interval_ends(table, starts, _ZONE)
    labels = {key: _short(label) for key, label in table.labels.items() if key not in header}
    units = {key: label.partition("[")[2].rstrip("]") for key, label in labels.items()}
    numbers = NumberReader(table, mark)

    def read(key: str) -> Series:
        problems: list[Problem] = []
        values = numbers.column(key, problems, gaps=True)
        refuse(problems)
        return on_steps(table.name, labels[key], starts, _hold_hourly(starts, ends, values), values)

    return SeriesFile(table.name, labels, read, units, _main_column(units))


def _short(label: str) -> str:
    """A label without the note on its resolution."""
    return re.sub(r"\].*", "]", label)


def _hold_hourly(starts: IntArray, ends: IntArray, values: FloatArray) -> IntArray:
    """In its original resolution, an hourly value stands at :00 with `-` in the hour's other rows.

    Only a day with no value off the hour counts as hourly, so that a true gap stays a gap.
    """
    on_the_hour, given = starts % HOUR_SECONDS == 0, ~np.isnan(values)
    if on_the_hour.all() or given.all():
        return ends
    days = np.array([datetime.fromtimestamp(start, _ZONE).toordinal() for start in starts.tolist()])
    hourly = on_the_hour & ~np.isin(days, days[given & ~on_the_hour])
    return np.where(hourly, starts + HOUR_SECONDS, ends)


def _main_column(units: dict[str, str]) -> str | None:
    prices = [key for key, unit in units.items() if "/mwh" in unit.lower()]
    german = [key for key in units if key.startswith(_GERMAN_PRICE)]
    return next((keys[0] for keys in (german, prices, list(units)) if len(keys) == 1), None)


SMARD = Format(lambda keys: _time_columns(keys) is not None, _read)
