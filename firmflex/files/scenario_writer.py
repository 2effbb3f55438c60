"""Save a scenario as `scenario.yaml` and plain CSV files."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import yaml

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Session
from firmflex.errors import InputError, Problem
from firmflex.files.settings import SCENARIO_FORMAT
from firmflex.market.rules import Rules
from firmflex.market.terms import ReserveMarket
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_SECONDS, Horizon

SCENARIO_FILE = "scenario.yaml"


def write_scenario(scenario: Scenario, folder: str | os.PathLike[str]) -> Path:
    """Write the files of `scenario_files` over any of the same name, and return the YAML file's path."""
    files = scenario_files(scenario)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        cause = f"the scenario cannot be written here ({error.strerror})"
        raise InputError(Problem(str(folder), cause, "Choose another folder")) from error
    return Path(folder, SCENARIO_FILE)


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """The text of each file by name. The title becomes a comment, and market arrays become series."""
    if scenario.forecasts.day_ahead or scenario.forecasts.series or scenario.forecasts.sessions:
        raise InputError(Problem("forecasts", "they cannot be saved", "Add them to the saved file instead"))
    if any(device.at_site for device in scenario.devices):
        raise InputError(Problem("sites", "they cannot be saved", "Add them to the saved file instead"))
    horizon, series = scenario.horizon, dict(scenario.series)
    markets = {name: _market(market, series) for name, market in scenario.markets.items()}
    tables = {
        "day_ahead": _over_time(horizon, {"value": scenario.day_ahead_eur_per_mwh}),
        "devices": _devices(scenario),
    }
    for key in ("intraday", "intraday_auction", "imbalance"):
        if (prices := getattr(scenario, f"{key}_eur_per_mwh")) is not None:
            tables[key] = _over_time(horizon, {"value": prices})
    if scenario.balancing_groups:
        tables["balancing_groups"] = _csv(["device", "balancing_group"], scenario.balancing_groups.items())
    if series:
        tables["series"] = _over_time(horizon, series)
    if any(device.sessions for device in scenario.devices):
        tables["ev_sessions"] = _sessions(scenario)
    spec = {
        "format": SCENARIO_FORMAT,
        "start": horizon.first_day,
        "days": horizon.day_count,
        "timezone": horizon.timezone,
        "seed": scenario.seed,
        **{key: f"{key}.csv" for key in tables},
        **{
            key: size
            for key in ("planning_rounds", "devices_per_agent", "agents_per_sub_aggregator")
            if (size := getattr(scenario, key))
        },
        "recovery_lead_minutes": scenario.recovery_lead_minutes,
        "intraday_spread_eur_per_mwh": float(scenario.intraday_spread_eur_per_mwh),
        "imbalance_spread_eur_per_mwh": float(scenario.imbalance_spread_eur_per_mwh),
        "joint_planning": bool(scenario.joint_planning),
        "aggregator_fee": float(scenario.aggregator_fee),
        **({"backup": asdict(scenario.backup)} if scenario.backup else {}),
        "markets": markets,
    }
    usual = asdict(Rules())
    if rules := {key: value for key, value in asdict(scenario.rules).items() if value != usual[key]}:
        spec["rules"] = {
            key: f"{value:%H:%M}" if isinstance(value, time) else value for key, value in rules.items()
        }
    text = f"# {' '.join(scenario.title.split())}\n" + yaml.safe_dump(spec, sort_keys=False)
    return {**{f"{key}.csv": table for key, table in tables.items()}, SCENARIO_FILE: text}


def _market(market: ReserveMarket, series: dict[str, FloatArray]) -> dict[str, Any]:
    """The market's keys. Adds the series that they name."""
    if market.capacity_price is None:
        cause = "published tender results cannot be saved"
        raise InputError(Problem(f"market {market.product}", cause, "Give it a capacity_price"))
    if market.frequency_hz is not None or market.setpoint_mw is not None or market.energy:
        cause = "recordings and energy markets cannot be saved"
        raise InputError(Problem(f"market {market.product}", cause, "Add them to the saved file instead"))
    arrays = {"capacity_price": market.capacity_price, "activation": market.activation}
    if market.product != "fcr":
        arrays["energy_price"] = market.energy_price_eur_per_mwh
    if market.expected_energy_price is not None:
        arrays["expected_energy_price"] = market.expected_energy_price
    keys: dict[str, Any] = {} if market.gate is None else {"gate": f"{market.gate:%H:%M}"}
    for key, values in arrays.items():
        name = f"{market.product}_{key}"
        while name in series:
            name += "_"
        keys[key], series[name] = name, values
    if market.hold_minutes is not None:
        keys["hold_minutes"] = int(market.hold_minutes)
    return keys | {
        "price_tick": float(market.price_tick),
        "min_bid_kw": float(market.min_bid_kw),
        "bid_step_kw": float(market.bid_step_kw),
        "expected_activation": float(market.expected_activation),
    }


def _csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def _over_time(horizon: Horizon, columns: Mapping[str, FloatArray]) -> str:
    times = [horizon.local(step).isoformat() for step in horizon.steps]
    return _csv(
        ["time", *columns], zip(times, *(values.tolist() for values in columns.values()), strict=True)
    )


def _devices(scenario: Scenario) -> str:
    keys = list(dict.fromkeys(key for device in scenario.devices for key in device.values))
    rows = ((device.id, device.type, *map(device.values.get, keys)) for device in scenario.devices)
    return _csv(["id", "type", *keys], rows)


def _sessions(scenario: Scenario) -> str:
    def at(second: int) -> str:
        return datetime.fromtimestamp(second, ZoneInfo(scenario.horizon.timezone)).isoformat()

    rows = (
        (device.id, at(arrive), at(leave), session.soc, session.target_soc)
        for device in scenario.devices
        for session, (arrive, leave) in zip(device.sessions, _stays(device.sessions), strict=True)
    )
    return _csv(["device", "arrive", "leave", "soc", "target_soc"], rows)


def _stays(sessions: Iterable[Session]) -> Iterator[tuple[int, int]]:
    """Arrival and departure in seconds. A stay with no whole step lasts a second, as early as it can be."""
    leave = 0
    for session in sessions:
        arrive = session.steps.start * STEP_SECONDS
        if not session.steps:
            arrive = max(arrive - STEP_SECONDS + 1, leave)
        leave = session.steps.stop * STEP_SECONDS if session.steps else arrive + 1
        yield arrive, leave
