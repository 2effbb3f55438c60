"""Station observations of the Deutscher Wetterdienst, such as hourly air temperature."""

import re
from datetime import UTC, tzinfo

import numpy as np

from firmflex.files.formats.layout import Format, SeriesFile, the_only, values_of
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import Series, interval_ends, on_steps
from firmflex.files.table import Table
from firmflex.files.times import series_starts
from firmflex.timeline import FIRST_YEAR

_MISSING = -999
_NOT_VALUES = re.compile(r"stations_id|mess_datum.*|qn(_\d+)?|eor")
_AIR_TEMPERATURES = ("tt_tu", "tt_10", "tmk")
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)?:?(\d\d)?(?:\.0)?", re.ASCII)


def _spelt_out(cell: str) -> str:
    parts = _STAMP.fullmatch(cell)
    return "{}-{}-{} {}:{}".format(*parts.groups("00")) if parts else cell


def _read(table: Table, _: tzinfo) -> SeriesFile:
    # Historical files reach back further than any scenario can.
    stamps = enumerate(table.columns["mess_datum"])
    table = table.only(
        [row for row, cell in stamps if not (_STAMP.fullmatch(cell) and int(cell[:4]) < FIRST_YEAR)]
    )
    table.need_rows()
    starts = series_starts(table, [_spelt_out(cell) for cell in table.columns["mess_datum"]], UTC)
    ends, numbers = interval_ends(table, starts, UTC), NumberReader(table, ".")
    labels = {key: label for key, label in table.labels.items() if not _NOT_VALUES.fullmatch(key)}

    def read(key: str) -> Series:
        values = values_of(numbers, key)
        return on_steps(table.name, labels[key], starts, ends, np.where(values == _MISSING, np.nan, values))

    temperatures = [key for key, label in labels.items() if key_of(label) in _AIR_TEMPERATURES]
    units = {key: "°C" if key in temperatures else "" for key in labels}
    return SeriesFile(table.name, labels, read, units, the_only(temperatures, list(labels)))


DWD = Format(lambda keys: {"stations_id", "mess_datum"} <= set(keys), _read)
