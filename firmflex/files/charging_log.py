"""Logs of charging stations: who was plugged in when, and how much energy they took."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.collector import collector_paused
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.numbers import NumberReader, is_placeholder
from firmflex.files.spelling import Spelling
from firmflex.files.table import Table, read_table
from firmflex.files.times import read_times, stay

LOG_COLUMNS = ("device", "arrive", "leave", "energy_kwh")
# The residential log of Trondheim, by Sørensen et al. (doi:10.17632/jbks2rcwyj).
_TRONDHEIM = dict(zip(("user_id", "start_plugin", "end_plugout", "el_kwh"), LOG_COLUMNS, strict=True))


@dataclass(frozen=True, slots=True)
class ChargingLog:
    """Sessions in the order of their file, with Unix times. Those of one device may overlap.

    `unfinished` holds the lines that have no time of leaving, and so are not among the sessions.
    """

    device: list[str]
    arrive: IntArray
    leave: IntArray
    energy_kwh: FloatArray
    lines: list[int]
    unfinished: list[int]


def read_charging_log(
    path: str | Path,
    columns: Mapping[str, str] | None = None,
    timezone: str = "Europe/Berlin",
    spelling: Spelling | None = None,
) -> ChargingLog:
    """`columns` gives the file's label for each of `LOG_COLUMNS` that it names otherwise."""
    spelling = spelling or Spelling()
    refuse(
        Problem("columns", f"the key {quoted(key)} is unknown", choose_from(key, LOG_COLUMNS))
        for key in columns or ()
        if key not in LOG_COLUMNS
    )
    timezone = spelling.timezone or timezone
    spelling = replace(spelling, timezone=timezone, columns=spelling.columns + tuple((columns or {}).items()))
    table = read_table(Path(path), f"the columns {', '.join(LOG_COLUMNS)}", is_log_header, spelling=spelling)
    return charging_log(table, ZoneInfo(timezone))


def is_log_header(keys: Sequence[str]) -> bool:
    return len({_TRONDHEIM.get(key, key) for key in keys}.intersection(LOG_COLUMNS)) >= 2


def with_log_keys(table: Table) -> Table:
    """The table with the columns of a known layout under the names of `LOG_COLUMNS`."""
    names = {old: new for old, new in _TRONDHEIM.items() if new not in table.columns}
    return replace(
        table,
        labels={names.get(key, key): label for key, label in table.labels.items()},
        columns={names.get(key, key): cells for key, cells in table.columns.items()},
    )


@collector_paused()
def charging_log(table: Table, zone: ZoneInfo) -> ChargingLog:
    table = with_log_keys(table)
    refuse(table.missing(LOG_COLUMNS))
    is_open = [is_placeholder(cell) for cell in table.columns["leave"]]
    unfinished = [line for line, left_open in zip(table.lines, is_open, strict=True) if left_open]
    table = table.only([row for row, left_open in enumerate(is_open) if not left_open])
    problems = [
        Problem(table.place(row), "the device is missing", "Give the id of the car, user or charger")
        for row, cell in enumerate(table.columns["device"])
        if not cell
    ]
    energy_kwh = _energy_kwh(table, problems)
    try:
        moments = zip(*read_times(table, table.columns["arrive"], table.columns["leave"]), strict=True)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    stays = [stay(table, row, arrive, leave, zone) for row, (arrive, leave) in enumerate(moments)]
    refuse(problems + [found for found in stays if isinstance(found, Problem)])
    arrive, leave = np.array(stays, dtype=np.int64).reshape(-1, 2).T
    devices = [str(name) for name in table.columns["device"]]
    return ChargingLog(devices, arrive, leave, energy_kwh, list(table.lines), unfinished)


def _energy_kwh(table: Table, problems: list[Problem]) -> FloatArray:
    label = table.labels["energy_kwh"]
    in_wh = "wh" in key_of(f"{label} {table.units.get('energy_kwh', '')}").split("_")
    values = NumberReader(table).column("energy_kwh", problems, unit="Wh" if in_wh else "kWh")
    problems += [
        Problem(table.place(row), f"{label} is {values[row]:g}", "Give an energy of at least 0")
        for row in np.flatnonzero(values < 0).tolist()
    ]
    return values / 1000 if in_wh else values
