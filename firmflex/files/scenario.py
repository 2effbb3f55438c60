"""Load a scenario file, with everything that it refers to."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.devices.kinds import Device
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.devices import device_keys, device_kinds, read_devices
from firmflex.files.document import Node, as_table, read_document
from firmflex.files.markets import MarketReader
from firmflex.files.named_series import NamedSeries
from firmflex.files.series import open_series, read_energy_prices
from firmflex.files.sessions import SESSION_COLUMNS, read_sessions
from firmflex.files.settings import SCENARIO_SETTINGS
from firmflex.files.table import Table, header_with, read_table
from firmflex.files.values import read_settings
from firmflex.scenario import Scenario
from firmflex.timeline import Horizon


def load_scenario(path: str | Path) -> Scenario:
    """Read a YAML scenario. Bad input raises one `InputError` with the problems found in all its files."""
    path = Path(path)
    problems: list[Problem] = []
    given = read_settings(read_document(path), SCENARIO_SETTINGS, path.parent, problems)
    refuse(problems)
    horizon = Horizon(given["start"], given["days"], given["timezone"])
    day_ahead = np.full(len(horizon.steps), np.nan)
    with _gathering(problems):
        day_ahead = read_energy_prices(given["day_ahead"], horizon.timezone).over(horizon)
    try:
        series = NamedSeries(given["series"] and open_series(given["series"], horizon.timezone), horizon)
    except InputError as error:
        # Without the file, every name of a series would be reported as well.
        raise InputError(*problems, *error.problems) from None
    devices, markets = [], {}
    with _gathering(problems):
        devices = _fleet(given, series, problems)
    if given["markets"]:
        with _gathering(problems):
            markets = MarketReader(path.parent, horizon, series, day_ahead).read(given["markets"])
    refuse(dict.fromkeys(problems + series.problems))
    return Scenario(
        horizon=horizon,
        day_ahead_eur_per_mwh=day_ahead,
        devices=devices,
        series=series.values,
        markets=markets,
        recovery_lead_minutes=given["recovery_lead_minutes"],
        intraday_spread_eur_per_mwh=given["intraday_spread_eur_per_mwh"],
        imbalance_spread_eur_per_mwh=given["imbalance_spread_eur_per_mwh"],
        joint_planning=given["joint_planning"],
        aggregator_fee=given["aggregator_fee"],
        devices_per_agent=given.get("devices_per_agent"),
        agents_per_sub_aggregator=given.get("agents_per_sub_aggregator"),
        seed=given["seed"],
        title=(path.stem == "scenario" and path.resolve().parent.name) or path.stem,
    )


@contextmanager
def _gathering(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _fleet(given: dict[str, Any], series: NamedSeries, problems: list[Problem]) -> list[Device]:
    table = _rows(given["devices"], device_keys(), "the columns id, type and the keys of the devices")
    kinds, sessions = device_kinds(table), {}
    if given["ev_sessions"]:
        with _gathering(problems):
            stays = _rows(given["ev_sessions"], SESSION_COLUMNS, f"the columns {', '.join(SESSION_COLUMNS)}")
            sessions = read_sessions(stays, kinds, ZoneInfo(given["timezone"]))
    return read_devices(table, series, sessions)


def _rows(given: Path | Node, keys: Sequence[str], wanted: str) -> Table:
    if isinstance(given, Path):
        return read_table(given, wanted, header_with(*keys))
    assert isinstance(given.value, list)
    return as_table(given.value, given)
