"""Read a power system from a folder of CSV files, laid out as flexABLE's inputs are."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.columns import Columns
from firmflex.files.names import choose_from, key_of
from firmflex.studies.market.system import BOILER_FUEL, Plants, ReserveDemand, Storages, System, TextArray

HEAT_FILE, RESERVE_FILE = "heat_demand.csv", "reserve_demand.csv"
_PLANT_COLUMNS = (
    "name technology fuel maxPower minPower efficiency rampUp rampDown variableCosts hotStartCosts "
    "warmStartCosts coldStartCosts minOperatingTime minDowntime heatExtraction maxExtraction company "
    "heatingDistrict"
)
_STORAGE_COLUMNS = (
    "name maxPower_charge maxPower_discharge efficiency_charge efficiency_discharge minSOC maxSOC "
    "variableCosts_charge variableCosts_discharge natural_inflow company"
)
_RESERVE_COLUMNS = tuple(key.name for key in fields(ReserveDemand))


def read_system(
    folder: Path, first_day: date, heat: Path | None = None, reserve: Path | None = None
) -> System:
    """The first row of each series is local midnight of `first_day`. The shortest series ends the system."""
    if not folder.is_dir():
        raise InputError(
            Problem(str(folder), "there is no such folder", "Give the folder that holds FPP_DE.csv")
        )
    problems: list[Problem] = []
    plant_file = Columns(_find(folder, "FPP*"), _PLANT_COLUMNS.split(), problems)
    load = Columns(_find(folder, "IED*"), ["demand"], problems)
    trade = Columns(_find(folder, "CBT*"), ["Import", "Export"], problems)
    feed = Columns(_find(folder, "FES*"), [], problems)
    fuel_file = Columns(_find(folder, "Fuel*"), ["tick", "co2"], problems)
    factors = Columns(_find(folder, "EmissionFactors*"), ["fuel", "emissions"], problems)
    storage_file = Columns(_find(folder, "STO*"), _STORAGE_COLUMNS.split(), problems, may_be_empty=True)
    heat_file = _optional(heat, folder / HEAT_FILE, [], problems)
    reserve_file = _optional(reserve, folder / RESERVE_FILE, _RESERVE_COLUMNS, problems)
    refuse(problems)

    plants, storages = _plants(plant_file), _storages(storage_file)
    co2 = dict(
        zip(_lower(factors.text("fuel")).tolist(), factors.numbers("emissions", 0).tolist(), strict=True)
    )
    priced_heat = heat_file or key_of(BOILER_FUEL) in fuel_file.table.columns
    fuels = sorted({*plants.fuel.tolist(), *([BOILER_FUEL] if priced_heat else [])})
    problems += fuel_file.table.missing(key_of(fuel) for fuel in fuels)
    problems += [
        Problem(factors.table.name, f"{fuel!r} has no emission factor", "Add a row for it")
        for fuel in sorted(set(plants.fuel.tolist()) - set(co2))
    ]
    fuel_row = _fuel_rows(fuel_file, load)
    refuse(problems)

    by_step = [file for file in (load, trade, feed, heat_file, reserve_file) if file]
    lengths = {file.table.name: len(file.table) for file in by_step} | {fuel_file.table.name: len(fuel_row)}
    used = slice(min(lengths.values()))
    problems += [problem for file in by_step for problem in file.uneven_rows()]
    system = System(
        first_day=first_day,
        plants=plants,
        storages=storages,
        load_mw=load.numbers("demand", 0)[used],
        net_export_mw=(trade.numbers("Export", 0) - trade.numbers("Import", 0))[used],
        renewables_mw={label: values[used] for label, values in feed.series().items()},
        fuel_eur_per_mwh={fuel: fuel_file.numbers(fuel)[fuel_row[used]] for fuel in fuels},
        co2_eur_per_t=fuel_file.numbers("co2", 0)[fuel_row[used]],
        co2_t_per_mwh=co2,
        heat_mw={name: mw[used] for name, mw in _heat(heat_file, plants).items()} if heat_file else {},
        reserve=_reserve(reserve_file, used) if reserve_file else None,
        title=folder.resolve().name,
        warnings=[*_cut_short(lengths), *_other_start(by_step, first_day)],
    )
    refuse(problems)
    return system


def _find(folder: Path, pattern: str) -> Path:
    found = sorted(folder.glob(f"{pattern}.csv"))
    if len(found) == 1:
        return found[0]
    cause = f"{len(found) or 'no'} files are named {pattern}.csv"
    raise InputError(Problem(str(folder), cause, "Keep exactly one; docs/studies/market.md lists the files"))


def _optional(
    given: Path | None, usual: Path, names: Sequence[str], problems: list[Problem]
) -> Columns | None:
    return Columns(given or usual, names, problems) if given or usual.exists() else None


def _lower(texts: TextArray) -> TextArray:
    return np.strings.lower(texts)


def _plants(file: Columns) -> Plants:
    max_mw, min_mw = file.positive("maxPower"), file.numbers("minPower", 0)
    file.reject(min_mw > max_mw, "minPower is above maxPower", "Lower it")
    extracts = _lower(file.text("heatExtraction"))
    file.reject(~np.isin(extracts, ("yes", "no")), "heatExtraction is neither yes nor no", "Give one of them")
    starts = [file.numbers(f"{state}StartCosts", 0) for state in ("hot", "warm", "cold")]
    return Plants(
        name=file.names("name"),
        owner=file.names("company"),
        fuel=_lower(file.names("fuel")),
        max_mw=max_mw,
        min_mw=min_mw,
        efficiency=file.positive("efficiency", 1),
        ramp_up_mw=file.positive("rampUp"),
        ramp_down_mw=file.positive("rampDown"),
        variable_eur_per_mwh=file.numbers("variableCosts"),
        start_eur_per_mw=np.column_stack(starts),
        min_up_hours=file.numbers("minOperatingTime", 0),
        min_down_hours=file.numbers("minDowntime", 0),
        heat_mw=file.numbers("maxExtraction", 0) * (extracts == "yes"),
        district=file.text("heatingDistrict"),
        open_cycle=np.strings.find(_lower(file.text("technology")), "open cycle") >= 0,
    )


def _storages(file: Columns) -> Storages:
    min_mwh, max_mwh = file.numbers("minSOC", 0), file.numbers("maxSOC", 0)
    file.reject(min_mwh > max_mwh, "minSOC is above maxSOC", "Give both in MWh")
    return Storages(
        name=file.names("name"),
        owner=file.names("company"),
        pump_mw=file.positive("maxPower_charge"),
        turbine_mw=file.positive("maxPower_discharge"),
        pump_efficiency=file.positive("efficiency_charge", 1),
        turbine_efficiency=file.positive("efficiency_discharge", 1),
        min_mwh=min_mwh,
        max_mwh=max_mwh,
        pump_eur_per_mwh=file.numbers("variableCosts_charge", 0),
        turbine_eur_per_mwh=file.numbers("variableCosts_discharge", 0),
        inflow_mw=file.numbers("natural_inflow", 0),
    )


def _fuel_rows(file: Columns, load: Columns) -> IntArray:
    """The row of fuel prices for each step. Ticks count as the load's own row numbers do.

    A row holds until the next, and the last as long as the one before. A single row holds throughout.
    """
    ticks = file.numbers("tick", 0)
    file.reject(
        np.diff(ticks, prepend=-1) <= 0, "tick does not rise", "Sort the rows, and give each tick once"
    )
    first = int(load.index[0]) if load.index and load.index[0].isdecimal() else 0
    end = first + len(load.table) if len(ticks) == 1 else 2 * ticks[-1] - ticks[-2]
    if ticks[0] > first or end <= first:
        cause = f"there are no prices for tick {first}, where the load starts"
        file.problems.append(Problem(file.table.name, cause, "Add a row for it"))
    refuse(file.problems)
    return np.searchsorted(ticks, np.arange(first, min(end, first + len(load.table))), "right") - 1


def _heat(file: Columns, plants: Plants) -> dict[str, FloatArray]:
    demand, served = file.series(), sorted(set(plants.district[plants.heat_mw > 0].tolist()))
    file.problems += [
        Problem(file.table.header_place, f"no plant gives heat to {name!r}", choose_from(name, served))
        for name in demand
        if name not in served
    ]
    return demand


def _reserve(file: Columns, used: slice) -> ReserveDemand:
    return ReserveDemand(*(file.numbers(name, 0)[used] for name in _RESERVE_COLUMNS))


def _cut_short(lengths: Mapping[str, int]) -> list[str]:
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] == max(lengths.values()):
        return []
    return [f"The study ends with {shortest}, after {lengths[shortest]:,} steps; other series go further."]


def _other_start(files: Sequence[Columns], first_day: date) -> list[str]:
    return [
        f"{file.table.name} starts at {file.index[0]}, which is taken as midnight of {first_day}."
        for file in files
        if (moment := file.first_time()) and (moment.date(), moment.hour, moment.minute) != (first_day, 0, 0)
    ]
