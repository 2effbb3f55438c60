"""Read the columns of a device table that place a device at a site, or say how it must be run."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.registry import device_types
from firmflex.devices.rules import RunningRules
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.dates import parse_time
from firmflex.files.named_series import NamedSeries
from firmflex.files.names import quoted
from firmflex.files.series import open_series
from firmflex.files.sites import read_column
from firmflex.files.table import Table
from firmflex.files.times import clock_change, instants
from firmflex.sites.description import RULE_KEYS
from firmflex.timeline import STEP_SECONDS, Horizon

RULE_WORDS = {
    "on_off": "true where it runs at full power or not at all",
    "earliest": "The earliest start, as a time on the first day or with its date",
    "deadline": "The time by which the run has ended",
    "modes": "Factors on power and length, such as 1x1 0.5x2.2",
    "ramp_up": "The share of its power in each quarter hour before the run, such as 0.3 0.7",
    "after": "The ids of the jobs that must end first, with ; between them",
    "examples": "A series file with a column for each schedule that the device can run",
    "check": "The name of the check that says whether it can run a plan",
}
SITE_DEVICE_KEYS = ("site", *(key.name for key in RULE_KEYS), *RULE_WORDS)
_SWITCH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def without_site_columns(table: Table) -> Table:
    return replace(
        table, columns={key: cells for key, cells in table.columns.items() if key not in SITE_DEVICE_KEYS}
    )


def at_sites(
    devices: list[Device], table: Table, series: NamedSeries, horizon: Horizon, folder: Path
) -> list[Device]:
    """The devices, read from the table's other columns, with their sites and running rules."""
    kinds = device_types()
    needed = {name for name, kind in kinds.items() if kind.needs_site}
    if table.columns.keys().isdisjoint(SITE_DEVICE_KEYS) and needed.isdisjoint({one.type for one in devices}):
        return devices
    given: list[dict[str, Any]] = [{} for _ in devices]
    problems = [problem for key in RULE_KEYS for problem in read_column(table, key, series, given)]
    for key, parse in _Words(horizon, folder).parsers.items():
        for row, cell in enumerate(table.columns.get(key, ())):
            try:
                given[row] |= {key: parse(str(cell), table.place(row))} if cell else {}
            except ValueError:
                problems.append(Problem(table.place(row), f"{key} is {quoted(cell)}", RULE_WORDS[key]))
            except InputError as error:
                problems += error.problems
    placed, sites = [], table.columns.get("site") or [""] * len(devices)
    for device, site, own in zip(devices, sites, given, strict=True):
        rules, kind = RunningRules(**own), kinds[device.type]
        problems += [
            Problem(
                f"{device.place}, device {quoted(device.id)}",
                f"type {kind.name} has no key {key}",
                "Leave it out",
            )
            for key in own
            if key not in kind.running_rules
        ]
        plain = not kind.needs_site and rules == RunningRules()
        placed.append(replace(device, site=str(site), running=None if plain else rules))
    refuse(problems)
    return placed


def _factors(texts: Sequence[str]) -> tuple[float, ...]:
    factors = tuple(map(float, texts))
    if not all(0 <= factor < 1e4 for factor in factors):
        raise ValueError
    return factors


def _modes(cell: str, _: str) -> tuple[tuple[float, float], ...]:
    pairs = (
        _factors(mode.split("x")) for mode in re.sub(r"\s*[xX×]\s*", "x", cell).replace(";", " ").split()
    )
    modes = tuple((power, length) for power, length in pairs)
    if not modes or not all(map(all, modes)):
        raise ValueError
    return modes


def _switch(cell: str, _: str) -> bool:
    if cell.lower() not in _SWITCH:
        raise ValueError
    return _SWITCH[cell.lower()]


class _Words:
    """Each parser takes a cell and its place, and raises a `ValueError` for one of the wrong form."""

    def __init__(self, horizon: Horizon, folder: Path) -> None:
        self._horizon, self._folder = horizon, folder
        self.parsers: dict[str, Callable[[str, str], object]] = {
            "on_off": _switch,
            "earliest": lambda cell, place: math.ceil(self._steps(cell, place)),
            "deadline": lambda cell, place: math.floor(self._steps(cell, place)),
            "modes": _modes,
            "ramp_up": lambda cell, _: _factors(cell.replace(";", " ").split()),
            "after": lambda cell, _: tuple(filter(None, map(str.strip, cell.split(";")))),
            "examples": self._examples,
            "check": lambda cell, _: cell,
        }

    def _steps(self, cell: str, place: str) -> float:
        if cell == "24:00":
            return self._horizon.steps_of(self._horizon.first_day).stop
        if ":" in cell[:3]:
            readings = {datetime.combine(self._horizon.first_day, time.fromisoformat(cell.zfill(5)))}
        else:
            readings = {moment for day_first in (True, False) if (moment := parse_time(cell, day_first))}
        (moment,), zone = readings, ZoneInfo(self._horizon.timezone)
        if len(found := instants(moment, zone)) != 1:
            raise InputError(clock_change(place, moment, zone))
        return found[0] / STEP_SECONDS

    def _examples(self, cell: str, _: str) -> tuple[FloatArray, ...]:
        file = open_series(self._folder / cell.replace("\\", "/"), self._horizon.timezone)
        return tuple(file.read(key).over(self._horizon) for key in file.labels)
