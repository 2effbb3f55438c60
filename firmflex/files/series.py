"""Read time series from files in any known format."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.doubts import doubtful_zeros
from firmflex.files.formats import DOCUMENTS, FORMATS
from firmflex.files.formats.counters import is_opsd_household, read_counters
from firmflex.files.formats.layout import SeriesFile
from firmflex.files.formats.plain import PLAIN, has_unnamed_index
from firmflex.files.names import unit_key
from firmflex.files.source import Source, Sources, as_source
from firmflex.files.steps import Series, joined
from firmflex.files.table import parse_table
from firmflex.files.text import decode, opening, read_bytes

DEFAULT_TIMEZONE = "Europe/Berlin"
_HEADER = "a row such as time,value, or use a publisher's unedited export"
_EUR_PER_MWH = ("eur_mwh", "eur")
_WEB_PAGE = re.compile(r"<(!doctype )?html", re.IGNORECASE)
_log = logging.getLogger(__name__)


def read_series(path: Sources, column: str | None = None, timezone: str = DEFAULT_TIMEZONE) -> Series:
    """One column on quarter-hour steps: by default the German day-ahead price, or the file's only series.

    Several files make one series. `timezone` is that of times without an offset, unless the format has one.
    """
    source = as_source(path, column)
    parts = [_chosen(entry, _files(entry, timezone)) for entry in source.entries]
    return joined(parts, source.name)


def read_energy_prices(path: Sources, timezone: str) -> Series:
    """As `read_series`, but the column must be in EUR/MWh if it states a unit."""
    series = read_series(path, timezone=timezone)
    if series.unit and not is_energy_price(series):
        raise InputError(
            Problem(series.place, f"{series.label} is in {series.unit}", "Give prices in EUR/MWh")
        )
    for doubt in doubtful_zeros(series):
        _log.warning("Warning: %s", doubt)
    return series


def is_energy_price(series: Series) -> bool:
    return unit_key(series.unit) in _EUR_PER_MWH


def open_series(path: Sources, timezone: str) -> SeriesFile:
    """All the columns of some files. Columns of the same name make one series."""
    source = as_source(path)
    holders = defaultdict[str, dict[Source, list[tuple[SeriesFile, str]]]](dict)
    labels, units, zones, defaults = dict[str, str](), dict[str, str](), dict[str, str](), set[str | None]()
    for entry in source.entries:
        for file in _files(entry, timezone):
            only = file.choose(entry.column, entry.zone) if entry.column or entry.zone else None
            defaults.add(only or file.default)
            zones |= {zone: key for zone, key in file.zones.items() if only in (None, key)}
            for key in [only] if only else file.labels:
                labels.setdefault(key, _mapped_name(entry, key) or file.labels[key])
                units.setdefault(key, file.units[key])
                holders[key].setdefault(entry, []).append((file, key))

    def read(key: str) -> Series:
        return joined([_entry_series(*held) for held in holders[key].items()], source.name)

    return SeriesFile(source.name, labels, read, units, defaults.pop() if len(defaults) == 1 else None, zones)


def _mapped_name(entry: Source, key: str) -> str | None:
    return key if key in dict(entry.spelling.columns) else None


def _chosen(entry: Source, files: Sequence[SeriesFile]) -> Series:
    return _entry_series(entry, [(file, file.choose(entry.column, entry.zone)) for file in files])


def _entry_series(entry: Source, columns: Sequence[tuple[SeriesFile, str]]) -> Series:
    parts = [replace(file.read(key), unit=file.units[key]) for file, key in columns]
    return joined(parts, entry.name).filled(entry.fill)


def _files(entry: Source, timezone: str) -> list[SeriesFile]:
    files, problems = [], list[Problem]()
    for path in entry.paths:
        try:
            files.append(_open(path, entry, entry.spelling.timezone or timezone))
        except InputError as error:
            problems += error.problems
    refuse(problems)
    return files


def _open(path: Path, entry: Source, timezone: str) -> SeriesFile:
    content = read_bytes(path)
    head = opening(content)
    if _WEB_PAGE.match(head):
        cause = "this is a web page, not a price document or a table"
        raise InputError(Problem(path.name, cause, "Download the data again"))
    for beginning, read_document in DOCUMENTS:
        if beginning.match(head):
            return _of_fixed_layout(
                entry, read_document(decode(content, path.name, entry.spelling).strip(), path.name)
            )
    tests = (lambda keys: any(known.recognises(keys) for known in FORMATS), has_unnamed_index)
    table = parse_table(content, path.name, _HEADER, tests, replace(entry.spelling, timezone=None))
    table.need_rows()
    layout = next((known for known in FORMATS if known.recognises(list(table.columns))), PLAIN)
    if layout is not PLAIN:
        return _of_fixed_layout(entry, layout.read(table, ZoneInfo(timezone)))
    # Only here does the user's time zone count, so only here may a refusal point to it.
    table = replace(table, spelling=replace(entry.spelling, timezone=timezone))
    if is_opsd_household(table) if entry.counter is None else entry.counter:
        return read_counters(table, ZoneInfo(timezone), entry.fill)
    return layout.read(table, ZoneInfo(timezone))


def _of_fixed_layout(entry: Source, file: SeriesFile) -> SeriesFile:
    if entry.counter:
        raise InputError(Problem(file.name, "this publisher's files hold no counters", "Leave counter out"))
    if not file.labels:
        raise InputError(Problem(file.name, "there is no column of values", "Export at least one"))
    return file
