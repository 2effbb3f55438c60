"""Exports of SMARD.de (Bundesnetzagentur), in German and English, with old and new headers."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from firmflex.files.formats.layout import Format, SeriesFile, column_reader, the_only
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import GERMAN_TIME, interval_ends
from firmflex.files.table import Table
from firmflex.files.times import series_starts
from firmflex.files.zones import known_zone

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
    starts = series_starts(table, cells, GERMAN_TIME)
    ends = interval_ends(table, starts, GERMAN_TIME)
    labels = {key: _short(label) for key, label in table.labels.items() if key not in header}
    units = {key: label.partition("[")[2].rstrip("]") for key, label in labels.items()}
    prices = [key for key, unit in units.items() if "/mwh" in unit.lower()]
    zones = {zone: key for key in prices if (zone := known_zone(table.labels[key].partition("[")[0]))}
    # In its original resolution, an hourly value stands at :00 with `-` in the hour's other rows.
    read = column_reader(NumberReader(table, mark), labels, starts, ends, mixed=True)
    german = [key for key, label in labels.items() if key_of(label).startswith(_GERMAN_PRICE)]
    return SeriesFile(table.name, labels, read, units, the_only(german, prices, list(labels)), zones)


def _short(label: str) -> str:
    """A label without the note on its resolution."""
    return re.sub(r"\].*", "]", label)


SMARD = Format(lambda keys: _time_columns(keys) is not None, _read)
