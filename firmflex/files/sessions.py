"""Read a table of charging sessions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.devices.kinds import DeviceType, Session
from firmflex.errors import MOST_PROBLEMS_SHOWN, InputError, Problem, refuse
from firmflex.files import times
from firmflex.files.names import choose_from, quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.table import Table
from firmflex.timeline import STEP_SECONDS

SESSION_MEANINGS = {
    "device": "The id of the car",
    "arrive": "When it is plugged in; local time unless it has an offset",
    "leave": "When it is unplugged",
    "soc": "State of charge on arrival (share)",
    "target_soc": "Least state of charge on leaving (share)",
}
SESSION_COLUMNS = tuple(SESSION_MEANINGS)
_MOST_IDS_COMPARED = 5000


class _Stay(NamedTuple):
    arrive: int
    leave: int
    row: int


def read_sessions(
    table: Table, kinds: Mapping[str, DeviceType | None], zone: tzinfo
) -> dict[str, tuple[Session, ...]]:
    """Each device's sessions in time order. `kinds` gives the type of every id in the fleet."""
    if not len(table):
        return {}
    problems = table.unknown(SESSION_COLUMNS)
    if missing := table.missing(SESSION_COLUMNS):
        refuse(problems + missing)
    table = _with_fleet_ids(table, kinds)
    problems += _device_problems(table, kinds)
    numbers = NumberReader(table)
    soc, target = (_shares(numbers, key, problems) for key in ("soc", "target_soc"))
    if table.spelling:
        zone = ZoneInfo(table.spelling.timezone) if table.spelling.timezone else zone
        table = replace(table, spelling=replace(table.spelling, timezone=str(zone)))
    stays = _stays(table, zone, problems)
    problems += [problem for own in stays.values() for problem in _overlaps(table, own)]
    refuse(problems)
    return {
        device: tuple(Session(_steps_inside(stay), soc[stay.row], target[stay.row]) for stay in own)
        for device, own in stays.items()
    }


def _with_fleet_ids(table: Table, ids: Iterable[str]) -> Table:
    """macOS may store an ü as two characters, and another program as one. Both mean the same device."""
    by_form = {normalize("NFC", name): name for name in ids if not name.isascii()}
    known = set(by_form.values())
    devices = [
        name if name in known else by_form.get(normalize("NFC", name), name)
        for name in table.columns["device"]
    ]
    return replace(table, columns=table.columns | {"device": devices})


def _steps_inside(stay: _Stay) -> range:
    first = -(-stay.arrive // STEP_SECONDS)
    return range(first, max(first, stay.leave // STEP_SECONDS))


def _device_problems(table: Table, kinds: Mapping[str, DeviceType | None]) -> list[Problem]:
    cars = [name for name, kind in kinds.items() if kind and kind.has_sessions]
    problems: list[Problem] = []
    for row, name in enumerate(table.columns["device"]):
        if name not in kinds:
            # Finding the nearest id is slow, so it is kept for small fleets and the problems that are shown.
            suggest = len(problems) < MOST_PROBLEMS_SHOWN and 0 < len(cars) <= _MOST_IDS_COMPARED
            remedy = choose_from(name, cars) if suggest else "Give the id of a car among the devices"
            problems.append(Problem(table.place(row), f"no device has the id {quoted(name)}", remedy))
        elif (kind := kinds[name]) and not kind.has_sessions:
            cause = f"{quoted(name)} is of type {kind.name}, which has no sessions"
            problems.append(Problem(table.place(row), cause, "Give the id of a car"))
    return problems


def _shares(numbers: NumberReader, key: str, problems: list[Problem]) -> list[float]:
    values = numbers.column(key, problems)
    problems += [
        Problem(numbers.table.place(row), f"{key} is {values[row]:g}", "Give a share from 0 to 1, or add %")
        for row in np.flatnonzero((values < 0) | (values > 1)).tolist()
    ]
    return [float(value) for value in values]


def _stays(table: Table, zone: tzinfo, problems: list[Problem]) -> dict[str, list[_Stay]]:
    try:
        arrivals, departures = times.read_times(table, table.columns["arrive"], table.columns["leave"])
    except InputError as error:
        problems += error.problems
        return {}
    stays = defaultdict(list)
    for row, device in enumerate(table.columns["device"]):
        stay = _stay(table, row, arrivals[row], departures[row], zone)
        if isinstance(stay, Problem):
            problems.append(stay)
        else:
            stays[device].append(stay)
    return {device: sorted(own) for device, own in stays.items()}


def _stay(table: Table, row: int, arrive: datetime, leave: datetime, zone: tzinfo) -> _Stay | Problem:
    found = times.stay(table, row, arrive, leave, zone)
    if isinstance(found, Problem):
        return found
    return _Stay(*found, row) if found[0] < found[1] else times.not_after(table, row)


def _overlaps(table: Table, stays: list[_Stay]) -> Iterator[Problem]:
    latest = stays[0]
    for stay in stays[1:]:
        if stay.arrive < latest.leave:
            device = quoted(table.columns["device"][stay.row])
            cause = f"this session of {device} overlaps the one on line {table.lines[latest.row]}"
            yield Problem(table.place(stay.row), cause, "Let the car leave before it arrives again")
        if stay.leave > latest.leave:
            latest = stay
