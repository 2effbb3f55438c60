"""Read a household from OpenTUMFlex's input file, or from the folder of one of its saved scenarios."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.numbers import NumberReader, not_a_number
from firmflex.files.table import Table, header_with, read_table
from firmflex.files.text import decode, read_bytes
from firmflex.sites.household import Car, HeatPumpMap, Household, Stay, Storage
from firmflex.timeline import STEP_SECONDS

DEVICES = ("sto", "boiler", "chp", "hp", "pv", "bat", "ev")
# The greatest value of each parameter, by its key. None is negative.
PARAMETERS = {
    "minpow": math.inf,
    "maxpow": math.inf,
    "stocap": math.inf,
    "initsoc": 100.0,
    "endsoc": 100.0,
    "eta": 1.0,
    "self_discharge": 1.0,
}
SERIES = {
    "temperature": "outdoor_c",
    "solar_power": "solar_share",
    "load_heat": "heat_demand_kw",
    "load_elec": "load_kw",
    "ele_price_in": "import_eur_per_kwh",
    "ele_price_out": "export_eur_per_kwh",
    "gas_price": "gas_eur_per_kwh",
}
_NEVER_NEGATIVE = ("solar_power", "load_heat", "load_elec")
_DEFAULTS = {"minpow": 0.0, "maxpow": 0.0, "stocap": 0.0, "initsoc": 60.0, "eta": 1.0}

Properties = Mapping[str, Mapping[str, float]]


def read_household(path: str | Path, reach_end_soc: bool = False) -> Household:
    """Read a CSV or xlsx input file, or a folder with `devices.json` and `forecast.csv`.

    From an input file, OpenTUMFlex never runs the heat pump and asks no more of the car than the charge that
    it came with. So does this, with a warning, unless `reach_end_soc` makes `endSOC` the car's target.
    """
    path = Path(path)
    if path.is_dir():
        return _saved_scenario(path)
    series = _series(path)
    given, steps = _properties(path), len(series["load_kw"])
    car, warnings = _DEFAULTS | given["ev"], []
    wished = car.get("endsoc", car["initsoc"])
    if car["stocap"] and wished > car["initsoc"] and not reach_end_soc:
        warnings.append(f"{path.name}: as in OpenTUMFlex, the car's endSOC of {wished:g} % is not a target")
    if given["hp"].get("maxpow"):
        warnings.append(
            f"{path.name}: as in OpenTUMFlex, the heat pump never runs, since it has no power map"
        )
    stay = Stay(range(steps - 1), car["initsoc"] / 100, (wished if reach_end_soc else car["initsoc"]) / 100)
    return _household(path.name, given, series, (stay,), None, tuple(warnings))


def _household(
    place: str,
    given: Properties,
    series: Mapping[str, Any],
    stays: tuple[Stay, ...],
    heat_pump: HeatPumpMap | None,
    warnings: tuple[str, ...] = (),
) -> Household:
    of = {device: _DEFAULTS | dict(given[device]) for device in DEVICES}
    refuse(
        Problem(place, f"eta of {device} is 0", "Give an efficiency above 0 and at most 1")
        for device in ("bat", "ev", "boiler")
        if of[device]["maxpow"] and not of[device]["eta"]
    )
    battery, store, car = of["bat"], of["sto"], of["ev"]
    return Household(
        **series,
        pv_kw=of["pv"]["maxpow"],
        battery=Storage(
            battery["stocap"],
            battery["maxpow"],
            battery["initsoc"] / 100,
            battery["eta"] or 1,
            battery["minpow"],
        ),
        heat_store=Storage(store["stocap"], store["maxpow"], store["initsoc"] / 100),
        car=Car(car["stocap"], car["maxpow"], car["eta"], stays if car["stocap"] else ()),
        heat_pump=heat_pump,
        chp_kw=of["chp"]["maxpow"],
        boiler_kw=of["boiler"]["maxpow"],
        boiler_efficiency=of["boiler"]["eta"],
        place=place,
        warnings=warnings,
    )


def _rows_with(table: Table, keys: list[str]) -> list[int]:
    return [row for row in range(len(table)) if any(table.columns[key][row] for key in keys)]


def _series(path: Path) -> dict[str, FloatArray]:
    table = read_table(path, f"the columns {', '.join(SERIES)}", header_with(*SERIES))
    refuse(table.missing(SERIES))
    rows, reader, series, problems = _rows_with(table, list(SERIES)), NumberReader(table, "."), {}, []
    if len(rows) < 2:
        raise InputError(
            Problem(table.header_place, "the series are empty", "Give a row for each quarter hour")
        )
    for key, name in SERIES.items():
        cells, numbers = table.columns[key], reader.by_text(key, "kW")
        for row in rows:
            if (number := numbers[cells[row]]) is None:
                problems.append(Problem(table.place(row), not_a_number(key, cells[row]), "Give a number"))
            elif number < 0 and key in _NEVER_NEGATIVE:
                problems.append(Problem(table.place(row), f"{key} is {number:g}", "Give at least 0"))
        series[name] = np.array([numbers[cells[row]] for row in rows], dtype=float)
    refuse(problems)
    return series


def _properties(path: Path) -> dict[str, dict[str, float]]:
    table = read_table(
        path, "a column of devices, then parameter and value", header_with("parameter", "value")
    )
    keys = list(table.columns)
    if keys[0] == "parameter":
        cause = "there is no column of devices before parameter"
        raise InputError(Problem(table.header_place, cause, f"Add one, with {', '.join(DEVICES)}"))
    devices, numbers = (
        table.columns[keys[keys.index("parameter") - 1]],
        NumberReader(table, ".").by_text("value"),
    )
    given: dict[str, dict[str, float]] = {device: {} for device in DEVICES}
    problems, device = [], ""
    for row in _rows_with(table, ["parameter", "value"]):
        # Merged cells name a device in its first row only.
        device, label, cell = (
            key_of(devices[row]) or device,
            table.columns["parameter"][row],
            table.columns["value"][row],
        )
        name, number, place = label.lower(), numbers[cell], table.place(row)
        if device not in given:
            problems.append(
                Problem(place, f"the device {quoted(device)} is unknown", choose_from(device, DEVICES))
            )
        elif name not in PARAMETERS:
            problems.append(
                Problem(place, f"the parameter {quoted(label)} is unknown", choose_from(name, PARAMETERS))
            )
        elif name in given[device]:
            problems.append(Problem(place, f"{label} of {device} is given twice", "Remove one"))
        elif number is None or not 0 <= number <= PARAMETERS[name]:
            most = f" and at most {PARAMETERS[name]:g}" if math.isfinite(PARAMETERS[name]) else ""
            problems.append(
                Problem(place, f"{label} of {device} is {quoted(cell)}", f"Give at least 0{most}")
            )
        else:
            given[device][name] = number
    refuse(problems)
    return given


def _saved_scenario(folder: Path) -> Household:
    path, series = folder / "devices.json", _series(folder / "forecast.csv")
    try:
        saved = json.loads(decode(read_bytes(path), path.name))
        given = {
            device: {
                key.lower(): value for key, value in saved[device].items() if isinstance(value, int | float)
            }
            for device in DEVICES
        }
        stays = _saved_stays(saved["ev"]) if saved["ev"]["stocap"] else ()
        return _household(folder.name, given, series, stays, _saved_map(saved["hp"]))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"this is not OpenTUMFlex's table of devices ({type(error).__name__}: {error})"
        raise InputError(Problem(str(path), cause, "Save it again, or give the input file")) from None


def _saved_stays(car: Mapping[str, Any]) -> tuple[Stay, ...]:
    """The target is the one that OpenTUMFlex planned with, which is not always `endSOC`."""
    midnight = datetime.fromisoformat(car["aval_init"][0][:10])
    stays = []
    for arrive, leave, percent in zip(car["aval_init"], car["aval_end"], car["initSOC"], strict=True):
        first, stop = (
            int((datetime.fromisoformat(text) - midnight).total_seconds()) // STEP_SECONDS
            for text in (arrive, leave)
        )
        stays.append(Stay(range(first, stop), percent / 100, car["end_soc_check"][stop - 1] / 100))
    return tuple(stays)


def _saved_map(pump: Mapping[str, Any]) -> HeatPumpMap | None:
    outdoor = sorted(pump["powmap"], key=float)
    supply = sorted(pump["powmap"][outdoor[0]], key=float)
    power_kw, cop = (
        np.array([[pump[name][row][column] for column in supply] for row in outdoor], dtype=float)
        for name in ("powmap", "COP")
    )
    axes = np.array(outdoor, dtype=float), np.array(supply, dtype=float)
    return HeatPumpMap(*axes, power_kw, cop, float(pump["supply_temp"])) if power_kw.any() else None
