"""Read a time series from a file in any known format."""

from pathlib import Path
from zoneinfo import ZoneInfo

from firmflex.errors import InputError, Problem
from firmflex.files.formats import FORMATS
from firmflex.files.formats.layout import SeriesFile
from firmflex.files.formats.plain import PLAIN, has_unnamed_index
from firmflex.files.names import key_of
from firmflex.files.steps import Series
from firmflex.files.table import read_table

DEFAULT_TIMEZONE = "Europe/Berlin"
_HEADER = "a row such as time,value, or use an unedited export of SMARD or regelleistung.net"


def read_series(path: str | Path, column: str | None = None, timezone: str = DEFAULT_TIMEZONE) -> Series:
    """One column on quarter-hour steps: by default the German day-ahead price, or the file's only series.

    `timezone` is that of times without an offset, unless the format has its own.
    """
    file = open_series(Path(path), timezone)
    return file.read(file.choose(column))


def open_series(path: Path, timezone: str) -> SeriesFile:
    table = read_table(
        path, _HEADER, lambda keys: any(known.recognises(keys) for known in FORMATS), has_unnamed_index
    )
    if not len(table):
        raise InputError(Problem(table.header_place, "no rows follow the header", "Add a row for each time"))
    layout = next((known for known in FORMATS if known.recognises(list(table.columns))), PLAIN)
    return layout.read(table, ZoneInfo(timezone))


def read_energy_prices(path: Path, timezone: str) -> Series:
    """A file's main column, which must be in EUR/MWh if it states a unit."""
    file = open_series(path, timezone)
    if file.default is None:
        cause = f"none of {', '.join(file.labels.values())} is clearly the price"
        raise InputError(Problem(file.name, cause, "Give a file of prices, with the one to use named value"))
    unit = file.units[file.default]
    if unit and key_of(unit.replace("€", "eur")) not in ("eur_mwh", "eur_per_mwh", "euro_mwh", "eur"):
        cause = f"{file.labels[file.default]} is in {unit}"
        raise InputError(Problem(file.name, cause, "Give prices in EUR/MWh"))
    return file.read(file.default)
