"""Load a scenario file, with everything that it refers to."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.aggregation.backup import Backup
from firmflex.devices.kinds import Device, DeviceType, Session
from firmflex.devices.registry import device_types
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.balancing_groups import GROUP_COLUMNS, read_balancing_groups
from firmflex.files.devices import device_keys, device_kinds, read_devices
from firmflex.files.document import Node, as_table, read_document
from firmflex.files.forecasts import ForecastReader
from firmflex.files.magnitudes import magnitude_problems
from firmflex.files.markets import MarketReader
from firmflex.files.named_series import NamedSeries
from firmflex.files.rules import read_rules, timing_problems
from firmflex.files.series import open_series, read_energy_prices
from firmflex.files.sessions import SESSION_COLUMNS, read_sessions
from firmflex.files.settings import BACKUP_SETTINGS, SCENARIO_FORMAT, SCENARIO_SETTINGS, Setting
from firmflex.files.sites import FEEDER_COLUMNS, SITE_COLUMNS, read_curves, read_feeders, read_sites
from firmflex.files.sites_devices import at_sites, without_site_columns
from firmflex.files.source import Source
from firmflex.files.table import Table, header_with, read_tables
from firmflex.files.values import read_settings
from firmflex.market.rules import Rules
from firmflex.scenario import Forecasts, Scenario
from firmflex.timeline import Horizon


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a YAML scenario. Bad input raises one `InputError` with the problems found in all its files."""
    return _load(Path(path), SCENARIO_SETTINGS)


def load_markets(path: Path) -> Scenario:
    """Read a scenario for its prices and markets. It need not have devices."""
    return _load(
        path, [replace(key, required=False) if key.name == "devices" else key for key in SCENARIO_SETTINGS]
    )


def _load(path: Path, settings: Sequence[Setting]) -> Scenario:
    problems: list[Problem] = []
    document = read_document(path)
    refuse(_newer_format(document))
    given = read_settings(document, settings, path.parent, problems)
    if None in (given[key] for key in ("start", "days", "timezone", "day_ahead", "devices")):
        refuse(problems)
    horizon = Horizon(given["start"], given["days"], given["timezone"])
    day_ahead = np.full(len(horizon.steps), np.nan)
    with _gathering(problems):
        published = read_energy_prices(given["day_ahead"], horizon.timezone)
        day_ahead = published.over(horizon)
    prices, rules = {}, Rules()
    for key in (key for key in ("intraday", "intraday_auction", "imbalance") if given[key]):
        with _gathering(problems):
            prices[key] = read_energy_prices(given[key], horizon.timezone).over(horizon)
    if given["rules"]:
        with _gathering(problems):
            rules = read_rules(given["rules"], path.parent)
    backup = read_settings(given["backup"], BACKUP_SETTINGS, path.parent, problems) if given["backup"] else {}
    # Without the series file, every name of a series would be reported as well.
    assert isinstance(document.value, dict)
    if (named := document.value.get("series")) and not named.is_null and given["series"] is None:
        refuse(problems)
    try:
        series = NamedSeries(given["series"] and open_series(given["series"], horizon.timezone), horizon)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    if given["curves"]:
        read_curves(given["curves"], series)
    devices, markets, sites, feeders = [], {}, [], []
    with _gathering(problems):
        devices = _fleet(given, series, path.parent, problems) if given["devices"] else []
    if given["sites"]:
        with _gathering(problems):
            sites = read_sites(_rows(given["sites"], SITE_COLUMNS, "id and the keys of the sites"), series)
    if given["feeders"]:
        with _gathering(problems):
            feeders = read_feeders(_rows(given["feeders"], FEEDER_COLUMNS, "id and the limits"), series)
    if given["markets"]:
        with _gathering(problems):
            markets = MarketReader(path.parent, horizon, series, day_ahead, rules).read(given["markets"])
    refuse(dict.fromkeys(problems + series.problems))
    forecasts, groups = Forecasts(), {}
    if given["forecasts"]:
        with _gathering(problems):
            reader = ForecastReader(path.parent, horizon, given["seed"], series, published)
            kinds = {device.id: device_types()[device.type] for device in devices}
            forecasts = reader.read(
                given["forecasts"], devices, lambda rows: _sessions(rows, kinds, horizon.timezone)
            )
    if given["balancing_groups"]:
        with _gathering(problems):
            table = _rows(given["balancing_groups"], GROUP_COLUMNS, f"the columns {', '.join(GROUP_COLUMNS)}")
            groups = read_balancing_groups(table, {device.id for device in devices})
    refuse(problems + series.problems)
    scenario = Scenario(
        horizon=horizon,
        day_ahead_eur_per_mwh=day_ahead,
        devices=devices,
        series=series.values,
        markets=markets,
        recovery_lead_minutes=given["recovery_lead_minutes"],
        intraday_spread_eur_per_mwh=given["intraday_spread_eur_per_mwh"],
        imbalance_spread_eur_per_mwh=given["imbalance_spread_eur_per_mwh"],
        joint_planning=given["joint_planning"],
        planning_rounds=given.get("planning_rounds"),
        aggregator_fee=given["aggregator_fee"],
        backup=Backup(**backup),
        devices_per_agent=given.get("devices_per_agent"),
        agents_per_sub_aggregator=given.get("agents_per_sub_aggregator"),
        seed=given["seed"],
        title=(path.stem == "scenario" and path.resolve().parent.name) or path.stem,
        intraday_eur_per_mwh=prices.get("intraday"),
        intraday_auction_eur_per_mwh=prices.get("intraday_auction"),
        imbalance_eur_per_mwh=prices.get("imbalance"),
        rules=rules,
        forecasts=forecasts,
        balancing_groups=groups,
        sites=sites,
        feeders=feeders,
    )
    scenario.portfolio()  # Checks the names of sites and feeders.
    refuse([*timing_problems(scenario, path.name), *magnitude_problems(scenario, path.name)])
    return scenario


def _newer_format(document: Node) -> Iterator[Problem]:
    """This comes before all else, since the other keys of such a file may mean something new."""
    given = document.value.get("format") if isinstance(document.value, dict) else None
    if (
        given
        and isinstance(given.value, str)
        and given.value.isdecimal()
        and float(given.value) > SCENARIO_FORMAT
    ):
        cause = f"the file has format {given.value[:20]}, and this FirmFlex reads up to {SCENARIO_FORMAT}"
        yield Problem(given.place, cause, "Install a newer FirmFlex")


@contextmanager
def _gathering(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _fleet(given: dict[str, Any], series: NamedSeries, folder: Path, problems: list[Problem]) -> list[Device]:
    table = _rows(given["devices"], device_keys(), "the columns id, type and the keys of the devices")
    kinds, sessions = device_kinds(table), {}
    if given["ev_sessions"]:
        with _gathering(problems):
            sessions = _sessions(given["ev_sessions"], kinds, given["timezone"])
    devices = read_devices(without_site_columns(table), series, sessions)
    return at_sites(devices, table, series, Horizon(given["start"], given["days"], given["timezone"]), folder)


def _sessions(
    given: Path | Source | Node, kinds: Mapping[str, DeviceType | None], timezone: str
) -> dict[str, tuple[Session, ...]]:
    stays = _rows(given, SESSION_COLUMNS, f"the columns {', '.join(SESSION_COLUMNS)}")
    return read_sessions(stays, kinds, ZoneInfo(timezone))


def _rows(given: Path | Source | Node, keys: Sequence[str], wanted: str) -> Table:
    if not isinstance(given, Node):
        return read_tables(given, wanted, header_with(*keys))[0]
    assert isinstance(given.value, list)
    return as_table(given.value, given)
