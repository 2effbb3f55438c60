"""CSV exports of energy-charts.info (Fraunhofer ISE), in German and English."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from firmflex.arrays import IntArray
from firmflex.files.formats.layout import Format, SeriesFile, column_reader, main_zone, the_only
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import GERMAN_TIME, interval_ends
from firmflex.files.table import Table
from firmflex.files.times import series_starts
from firmflex.files.zones import zone_code

_TIME = re.compile(r"(date|datum)_((gmt|utc)_\d+|gmt|mez|mesz|cet|cest)")
# EXAA's auction is named alike, but with `EXAA` before the zone. It is not the coupled price.
_COUPLED = re.compile(r"day.ahead au[ck]tion \((.+)\)", re.IGNORECASE)


def _recognises(keys: Sequence[str]) -> bool:
    return len(keys) > 1 and any(_TIME.fullmatch(key) for key in keys)


def _starts(table: Table, cells: Sequence[str]) -> IntArray:
    """Some exports give two ordinary hours the offset +03:00, which then collide with the hours before.

    Their clock times are right, and count where that resolves every collision.
    """
    starts = series_starts(table, cells, GERMAN_TIME)
    if len(np.unique(starts)) == len(starts):
        return starts
    on_the_clock = series_starts(table, [cell.removesuffix("+03:00") for cell in cells], GERMAN_TIME)
    return on_the_clock if len(np.unique(on_the_clock)) == len(starts) else starts


def _read(table: Table, _: tzinfo) -> SeriesFile:
    time_key = next(key for key in table.columns if _TIME.fullmatch(key))
    starts = _starts(table, table.columns[time_key])
    ends = interval_ends(table, starts, GERMAN_TIME)
    labels = {key: label for key, label in table.labels.items() if key != time_key}
    units = {key: table.units.get(key, "") for key in labels}
    auctions = {key: _COUPLED.fullmatch(label) for key, label in labels.items()}
    zones = {zone_code(found[1]): key for key, found in auctions.items() if found}
    prices = [key for key, unit in units.items() if "/mwh" in unit.lower()]
    read = column_reader(NumberReader(table), labels, starts, ends, mixed=True)
    return SeriesFile(
        table.name, labels, read, units, main_zone(zones) or the_only(prices, list(labels)), zones
    )


ENERGY_CHARTS = Format(_recognises, _read)
