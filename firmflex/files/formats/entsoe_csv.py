"""CSV exports of the ENTSO-E Transparency Platform, in its old and its new layout."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import IntArray
from firmflex.errors import Problem, refuse
from firmflex.files.formats.layout import Format, SeriesFile, main_zone, the_only, values_of
from firmflex.files.names import quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.spelling import Spelling
from firmflex.files.steps import HOUR_SECONDS, Series, distinct_times, on_steps
from firmflex.files.table import Table
from firmflex.files.times import instants, read_times, series_starts
from firmflex.files.zones import zone_code

ONLY_OTHER_AUCTIONS = "sequence 1, the coupled day-ahead price, is missing; sequence 2 is another auction"
_CLOCKS: dict[str, tzinfo] = {
    "utc": UTC,
    "cet_cest": ZoneInfo("Europe/Berlin"),
    "cet": ZoneInfo("Europe/Berlin"),
    "eet_eest": ZoneInfo("Europe/Helsinki"),
    "wet_west": ZoneInfo("Europe/Lisbon"),
}
_TIME = re.compile(rf"mtu_({'|'.join(_CLOCKS)})|time_(cet_cest|eet_eest|wet_west)")
_NOT_VALUES = re.compile(r"area|sequence|currency|bzn_.*|intraday_period.*")


def _recognises(keys: Sequence[str]) -> bool:
    return any(_TIME.fullmatch(key) for key in keys)


def auction_label(zone: str, sequence: str) -> str:
    return zone if sequence in ("", "1") else f"{zone} sequence {sequence}"


def _auctions(table: Table) -> dict[tuple[str, str], list[int]]:
    """The rows of each zone and sequence. The old layout has one zone, which its header names."""
    in_header = next((label for key, label in table.labels.items() if key.startswith("bzn_")), "")
    areas = table.columns.get("area", [in_header] * len(table))
    sequences = table.columns.get("sequence", [""] * len(table))
    as_written, rows_of = defaultdict(list), defaultdict[tuple[str, str], list[int]](list)
    for row, cells in enumerate(zip(areas, sequences, strict=True)):
        as_written[cells].append(row)
    for (area, sequence), rows in as_written.items():
        rows_of[zone_code(area), re.sub(r"\D", "", sequence) or "1"] += rows
    return {auction: sorted(rows) for auction, rows in rows_of.items()}


def _read(table: Table, _: tzinfo) -> SeriesFile:
    table = replace(table, spelling=replace(table.spelling or Spelling(), date_order="day-first"))
    time_key = next(key for key in table.columns if _TIME.fullmatch(key))
    keys = [key for key in table.columns if key != time_key and not _NOT_VALUES.fullmatch(key)]
    price = the_only([key for key in keys if re.match("day_ahead.*price", key)])
    auctions = _auctions(table)
    columns, zones = {}, {}
    for (zone, sequence), rows in auctions.items():
        for key in keys:
            name = auction_label(zone, sequence) if len(auctions) > 1 or sequence != "1" else ""
            label = name if name and key == price else f"{name} {table.labels[key]}".strip()
            columns[label] = key, rows
            if key == price and sequence == "1":
                zones[zone] = label

    def read(label: str) -> Series:
        key, rows = columns[label]
        part, starts, ends = _intervals(table.only(rows), time_key, key)
        return on_steps(table.name, label, starts, ends, values_of(NumberReader(part), key))

    labels = {label: label for label in columns}
    units = {label: _unit(table, key, rows) for label, (key, rows) in columns.items()}
    if price and not zones:
        return SeriesFile(table.name, labels, read, units, no_default=ONLY_OTHER_AUCTIONS)
    return SeriesFile(table.name, labels, read, units, main_zone(zones) or the_only(list(labels)), zones)


def _unit(table: Table, key: str, rows: list[int]) -> str:
    unit = "".join(re.findall(r"[\[(]([^\[(]*)[\])]", table.labels[key])[-1:])
    if "currency" not in table.columns or "/" not in unit:
        return unit
    currencies = {table.columns["currency"][row].upper() for row in rows} - {""}
    return f"{' and '.join(sorted(currencies))}/{unit.partition('/')[2]}" if currencies else unit


def _intervals(table: Table, time_key: str, key: str) -> tuple[Table, IntArray, IntArray]:
    """The table without the old layout's empty rows for the hour that spring skips, and each row's times."""
    clock = _CLOCKS[time_key.partition("_")[2]]
    halves = [re.split(r"\s+[-–]\s+", cell) for cell in table.columns[time_key]]
    remedy = "Give it like 01.05.2025 14:00 - 01.05.2025 15:00"
    refuse(
        Problem(table.place(row), f"{quoted(table.columns[time_key][row])} is not an interval", remedy)
        for row, pair in enumerate(halves)
        if len(pair) != 2
    )
    begin, end = read_times(table, *zip(*halves, strict=True))
    rows = [row for row, cell in enumerate(table.columns[key]) if cell or instants(begin[row], clock)]
    table = table.only(rows)
    table.need_rows()
    starts = series_starts(table, [halves[row][0] for row in rows], clock)
    distinct_times(table, starts, clock)
    ends = starts + np.array([_length_seconds(begin[row], end[row]) for row in rows])
    order = np.argsort(starts)
    refuse(
        Problem(table.place(row), "this interval overlaps the one before", "Export one resolution only")
        for row in order[1:][starts[order[1:]] < ends[order[:-1]]].tolist()
    )
    return table, starts, ends


def _length_seconds(begin: datetime, end: datetime) -> int:
    """At a clock change the end is an hour off on the clock, and no market time unit is longer than that."""
    on_the_clock = end.replace(tzinfo=None) - begin.replace(tzinfo=None)
    return round(on_the_clock.total_seconds()) % HOUR_SECONDS or HOUR_SECONDS


ENTSOE_CSV = Format(_recognises, _read)
