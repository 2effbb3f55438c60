"""Quarter-hour files of the German grid operators: activated reserve and the imbalance price (reBAP)."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from firmflex.files.formats.layout import Format, SeriesFile, column_reader
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import GERMAN_TIME, interval_ends
from firmflex.files.table import Table
from firmflex.files.times import series_starts

# The columns of each header that make up the start: netztransparenz.de, then TransnetBW.
_HEADERS = {
    ("datum", "zeitzone", "von", "bis"): ("datum", "von", "zeitzone"),
    ("datum_uhrzeit_von", "datum_uhrzeit_bis"): ("datum_uhrzeit_von",),
}
_NOT_VALUES = ("einheit", "datenkategorie", "datentyp")


def _header(keys: Sequence[str]) -> tuple[str, ...] | None:
    return next((header for header in _HEADERS if set(header) <= set(keys)), None)


def _read(table: Table, _: tzinfo) -> SeriesFile:
    header = _header(list(table.columns))
    assert header is not None
    parts = zip(*(table.columns[key] for key in _HEADERS[header]), strict=True)
    starts = series_starts(table, [" ".join(cells) for cells in parts], GERMAN_TIME)
    ends = interval_ends(table, starts, GERMAN_TIME)
    labels = {key: label for key, label in table.labels.items() if key not in header + _NOT_VALUES}
    stated = table.columns.get("einheit", [""])[0]
    units = {key: stated or "".join(re.findall(r"\((\S*)\)$", label)) for key, label in labels.items()}
    read = column_reader(NumberReader(table, ","), labels, starts, ends)
    prices = [key for key in labels if key.startswith("rebap")]
    # The reBAP has a column for each sign of the imbalance. They differ only when reserve runs short.
    alike = len({tuple(table.columns[key]) for key in prices}) == 1
    return SeriesFile(table.name, labels, read, units, prices[0] if alike else None)


GRID_OPERATORS = Format(lambda keys: _header(keys) is not None, _read)
