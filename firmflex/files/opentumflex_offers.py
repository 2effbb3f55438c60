"""OpenTUMFlex's results: read a schedule that it saved, and write offers in its comax and ALF layouts."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader, not_a_number
from firmflex.files.table import header_with, read_table
from firmflex.flexibility.models.opentumflex_rules import COLUMNS, Table
from firmflex.timeline import Horizon

SCHEDULE_SERIES = (
    *("PV_power", "pv_pv2grid", "grid_import", "EV_power", "SOC_heat"),
    *("bat_SOC", "bat_input_power", "bat_output_power"),
    *("HP_operation", "HP_ele_run", "HP_heat_run"),
    *("CHP_operation", "CHP_elec_run", "CHP_heat_run"),
)
"""The series of a schedule that the offer rules need."""
_ALF_LABELS = ("Leistung_Plan", "Leistung-", "Leistung+", "Energie-", "Energie+", "Preis-", "Preis+")
# OpenTUMFlex writes these terms for every device, in the first row only.
_ALF_TERMS = {
    "Teilabruf": "Ja",
    "max_Anzahl_Abrufe_pro_Tag": "2.0",
    "max_Dauer_pro_Tag_in_h": "2.25",
    "Dauer_zwischen_zwei_Abrufen_in_h": "1.5",
    "max_Dauer_eines_Abrufs": "1.5",
    "min_Dauer_eines_Abrufs": "0.25",
}


def read_schedule(path: Path, step_count: int) -> dict[str, FloatArray]:
    keys = {name: key_of(name) for name in SCHEDULE_SERIES}
    table = read_table(path, f"the columns {', '.join(keys)}", header_with(*keys.values()))
    refuse(table.missing(keys.values()))
    if len(table) != step_count:
        cause = f"there are {len(table)} rows, but the forecast has {step_count}"
        raise InputError(Problem(table.name, cause, "Save both again, or remove this file to plan anew"))
    reader, series, problems = NumberReader(table, "."), {}, []
    for name, key in keys.items():
        cells, numbers = table.columns[key], reader.by_text(key, "kW")
        bad = (row for row, cell in enumerate(cells) if numbers[cell] is None)
        problems += [
            Problem(table.place(row), not_a_number(name, cells[row]), "Give a number") for row in bad
        ]
        series[name] = np.array([numbers[cell] for cell in cells], dtype=float)
    refuse(problems)
    return series


def offer_files(offers: Mapping[str, Table], horizon: Horizon) -> dict[str, list[str]]:
    """The lines of each device's two files, under the names that OpenTUMFlex gives them."""
    files = {}
    for device, table in offers.items():
        files[f"{device}_flex_offers.csv"] = list(_comax(table))
        files[f"{horizon.first_day}_{device}Flex-Angebot.csv"] = list(_alf(table, horizon))
    return files


def _comax(table: Table) -> Iterator[str]:
    yield ";".join(table) + "\n"
    for row in (np.array(list(table.values())).T + 0.0).tolist():
        yield ";".join(map(repr, row)) + "\n"


def _alf(table: Table, horizon: Horizon) -> Iterator[str]:
    """Prices are in ct/kWh."""
    yield ";".join(["Uhrzeit", *_ALF_LABELS, *_ALF_TERMS]) + "\n"
    columns = [
        (100 * table[name]).round(2) if name.endswith("Pr") else table[name].round(5) for name in COLUMNS
    ]
    for column, row in enumerate((np.array(columns).T + 0.0).tolist()):
        time = f"{horizon.local(horizon.steps.start + column):%Y-%m-%d %H:%M %z}"
        terms = [""] * len(_ALF_TERMS) if column else _ALF_TERMS.values()
        yield ";".join([time, *map(repr, row), *terms]) + "\n"
