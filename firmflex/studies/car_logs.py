"""Stays from a log of charging sessions, or from a log of trips."""

from collections import defaultdict
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.errors import Problem, refuse
from firmflex.files.charging_log import LOG_COLUMNS, read_charging_log
from firmflex.files.names import quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.table import header_with, read_table
from firmflex.files.times import clock_change, instants, read_times
from firmflex.studies.stays import Stays
from firmflex.studies.study_file import Keys, positive, whole
from firmflex.timeline import STEP_SECONDS, Horizon

TRIP_COLUMNS = ("device", "depart", "arrive", "km")
CAR_SETTINGS = (
    positive("battery_kwh"),
    positive("charger_kw"),
    positive("efficiency", 1),
    positive("kwh_per_100_km"),
    whole("most_cars", 1),
)
CAR_KEYS = ("charging_log", "driving_log", "columns", "only")
BATTERY_KWH = 36.0
KWH_PER_100_KM = 18.0


class _Visit(NamedTuple):
    arrive: int
    leave: int
    need_kwh: float


class _Trip(NamedTuple):
    depart: int
    arrive: int
    km: float
    place: str


_Visits = dict[str, list[_Visit]]


def read_stays(keys: Keys, horizon: Horizon, efficiency: float) -> tuple[Stays, list[str]]:
    """The stays that a study's file names, and a note on whatever was changed or left out."""
    if ("charging_log" in keys) == ("driving_log" in keys):
        raise keys.error("driving_log", "one log of the cars is needed", "Give charging_log or driving_log")
    key = "charging_log" if "charging_log" in keys else "driving_log"
    path, *more = keys.paths(key)
    if more:
        raise keys.error(key, f"{key} names several files", "Join them into one")
    notes: list[str] = []
    if key == "charging_log":
        labels = keys.mapping("columns", (), LOG_COLUMNS)
        columns = {name: labels.text(name) for name in LOG_COLUMNS if name in labels}
        visits = _charging_visits(path, columns, horizon, efficiency, notes)
    elif "columns" in keys:
        raise keys.error("columns", "columns applies to a charging log only", "Remove it")
    else:
        visits = _driving_visits(path, horizon, keys.values.get("kwh_per_100_km", KWH_PER_100_KM))
    prefix = keys.text("only") if "only" in keys else ""
    visits = {car: own for car, own in visits.items() if car.startswith(prefix)}
    refuse(
        Problem(
            path.name,
            f"a spreadsheet would run the id {quoted(car)} as a formula",
            "Start it with a letter or digit",
        )
        for car in visits
        if car.startswith(("=", "+", "-", "@"))
    )
    if not visits:
        cause = "no car" + (f" whose id starts with {quoted(prefix)}" if prefix else "")
        raise keys.error(key, f"{cause} arrives on the days of the study", "Check start, days and only")
    busiest = sorted(visits, key=lambda car: (-len(visits[car]), car))[: keys.values.get("most_cars")]
    chosen = {car: _without_overlaps(visits[car]) for car in sorted(busiest)}
    if merged := sum(len(visits[car]) - len(own) for car, own in chosen.items()):
        notes.append(f"{merged} sessions overlap an earlier one of the same car, and were joined to it.")
    return _as_stays(chosen, horizon, keys.values.get("battery_kwh", BATTERY_KWH), notes), notes


def _seconds(horizon: Horizon) -> tuple[int, int]:
    return horizon.steps.start * STEP_SECONDS, horizon.steps.stop * STEP_SECONDS


def _charging_visits(
    path: Path, columns: dict[str, str], horizon: Horizon, efficiency: float, notes: list[str]
) -> _Visits:
    log = read_charging_log(path, columns, horizon.timezone)
    start, end = _seconds(horizon)
    if log.unfinished:
        notes.append(f"{len(log.unfinished)} sessions in {path.name} have no end, and were left out.")
    visits = defaultdict(list)
    for row in np.flatnonzero((log.arrive >= start) & (log.arrive < end)):
        # The log's meter stands before the charger's losses.
        visits[log.device[row]].append(
            _Visit(log.arrive[row], log.leave[row], log.energy_kwh[row] * efficiency)
        )
    return visits


def _driving_visits(path: Path, horizon: Horizon, kwh_per_100_km: float) -> _Visits:
    """A car is plugged in whenever it is not on a trip. One without a trip on these days stays plugged in."""
    start, end = _seconds(horizon)
    trips = {
        car: [trip for trip in own if start < trip.arrive and trip.depart < end]
        for car, own in _read_trips(path, ZoneInfo(horizon.timezone)).items()
    }
    visits = defaultdict(list)
    for car, own in trips.items() if any(trips.values()) else ():
        for before, after in pairwise([_Trip(start, start, 0, ""), *own, _Trip(end, end, 0, "")]):
            if before.arrive <= after.depart:
                visits[car].append(_Visit(before.arrive, after.depart, before.km * kwh_per_100_km / 100))
    return visits


def _read_trips(path: Path, zone: ZoneInfo) -> dict[str, list[_Trip]]:
    table = read_table(path, f"the columns {', '.join(TRIP_COLUMNS)}", header_with(*TRIP_COLUMNS))
    refuse(table.missing(TRIP_COLUMNS))
    problems: list[Problem] = []
    km = NumberReader(table).column("km", problems, unit="km")
    trips = defaultdict(list)
    for row, times in enumerate(
        zip(*read_times(table, table.columns["depart"], table.columns["arrive"]), strict=True)
    ):
        car, place = table.columns["device"][row], table.place(row)
        meanings = [instants(time, zone) for time in times]
        possible = [(depart, arrive) for depart, arrive in product(*meanings) if depart <= arrive]
        if not car or km[row] < 0 or (all(meanings) and not possible):
            remedy = "Give the car's id, at least 0 km, and an arrival after the departure"
            problems.append(Problem(place, "this is not a trip", remedy))
        elif len(possible) == 1:
            trips[car].append(_Trip(*possible[0], km[row], place))
        else:
            problems.append(clock_change(place, times[len(meanings[0]) == 1], zone))
    problems += [
        Problem(after.place, f"this trip begins before the one at {before.place} ends", "Correct one of them")
        for own in trips.values()
        for before, after in pairwise(sorted(own))
        if after.depart < before.arrive
    ]
    refuse(problems)
    return {car: sorted(own) for car, own in trips.items()}


def _without_overlaps(visits: list[_Visit]) -> list[_Visit]:
    joined: list[_Visit] = []
    for visit in sorted(visits):
        if joined and visit.arrive < (last := joined[-1]).leave:
            joined[-1] = _Visit(last.arrive, max(last.leave, visit.leave), last.need_kwh + visit.need_kwh)
        else:
            joined.append(visit)
    return joined


def _as_stays(visits: _Visits, horizon: Horizon, battery_kwh: float, notes: list[str]) -> Stays:
    car = np.repeat(np.arange(len(visits)), [len(own) for own in visits.values()])
    arrive, leave, need_kwh = np.array([visit for own in visits.values() for visit in own], dtype=float).T
    steps = horizon.steps
    first = (np.ceil(arrive / STEP_SECONDS).astype(np.int64) - steps.start).clip(0, len(steps))
    stop = ((leave // STEP_SECONDS).astype(np.int64) - steps.start).clip(first, len(steps))
    capacity_kwh = np.full(len(visits), battery_kwh)
    np.maximum.at(capacity_kwh, car, need_kwh)
    if larger := int((capacity_kwh > battery_kwh).sum()):
        notes.append(
            f"{larger} cars need more than {battery_kwh:g} kWh at once, and got a battery that large."
        )
    return Stays(tuple(visits), capacity_kwh, car, first, stop, need_kwh)
