"""What was understood of a scenario, in a few lines that a person can compare with what they meant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import time

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import OWN_PLAN, Device, Key
from firmflex.devices.registry import device_types
from firmflex.files.settings import MARKET_SETTINGS, RULE_SETTINGS, SCENARIO_SETTINGS, Setting
from firmflex.market.rules import Rules
from firmflex.market.terms import ReserveMarket
from firmflex.scenario import Scenario

_MOST_NAMED = 4
_MOST_SERIES_SHOWN = 40


def overview(scenario: Scenario) -> Iterator[str]:
    horizon = scenario.horizon
    days = f"{horizon.days[0]} to {horizon.days[-1]}" if horizon.day_count > 1 else horizon.first_day
    yield f"Days: {days} in {horizon.timezone}, {len(horizon.steps):,} quarter hours"
    yield f"Day-ahead price: {_spread(scenario.day_ahead_eur_per_mwh)} EUR/MWh"
    for name, prices in (
        ("Intraday", scenario.intraday_eur_per_mwh),
        ("Intraday auction", scenario.intraday_auction_eur_per_mwh),
        ("Imbalance", scenario.imbalance_eur_per_mwh),
    ):
        if prices is not None:
            yield f"{name} price: {_spread(prices)} EUR/MWh"
    yield from _plain_values("", scenario, SCENARIO_SETTINGS)
    usual = set(_plain_values("", Rules(), RULE_SETTINGS))
    yield from (line for line in _plain_values("", scenario.rules, RULE_SETTINGS) if line not in usual)
    forecasts = scenario.forecasts
    uncertain = ["day_ahead"] * bool(forecasts.day_ahead) + ["ev_sessions"] * bool(forecasts.sessions)
    yield f"Forecasts: {', '.join([*uncertain, *forecasts.series]) or 'perfect'}"
    yield ""
    yield f"Series in use: {len(scenario.series):,}"
    for name, values in list(scenario.series.items())[:_MOST_SERIES_SHOWN]:
        yield f"  {name}: {_spread(values)}"
    yield ""
    yield f"Devices: {len(scenario.devices):,}"
    by_type = defaultdict(list)
    for device in scenario.devices:
        by_type[device.type].append(device)
    for name, devices in by_type.items():
        yield from _devices(name, devices, horizon.steps)
    yield ""
    yield f"Markets: {len(scenario.markets)}"
    for market in scenario.markets.values():
        yield from _market(market)


def _spread(values: FloatArray) -> str:
    if values.min() == values.max():
        return f"{values[0]:g}"
    return f"{values.min():g} to {values.max():g} (mean {values.mean():.4g})"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (", ..." if names[_MOST_NAMED:] else "")


def _plain_values(margin: str, owner: object, settings: Sequence[Setting]) -> Iterator[str]:
    """The settings that their owner holds under their own name."""
    for setting in settings:
        value = getattr(owner, setting.name, None)
        if isinstance(value, np.ndarray):
            yield f"{margin}{setting.name}: {_spread(value)} {setting.unit}".removesuffix("share").rstrip()
        elif isinstance(value, int | float | str | time):
            text = f"{value:g}" if isinstance(value, float) else str(value)
            yield f"{margin}{setting.name}: {text.lower() if isinstance(value, bool) else text}"


def _devices(name: str, devices: list[Device], steps: range) -> Iterator[str]:
    kind = device_types()[name]
    yield f"  {name}: {len(devices):,} ({_some([device.id for device in devices])})"
    for key in (*kind.keys, OWN_PLAN):
        if given := [device.values[key.name] for device in devices if key.name in device.values]:
            share = f", given for {len(given):,}" if len(given) < len(devices) else ""
            yield f"    {key.name}: {_given(key, given)}{share}"
    if kind.has_sessions:
        inside = [
            sum(max(s.steps.start, steps.start) < min(s.steps.stop, steps.stop) for s in device.sessions)
            for device in devices
        ]
        total = sum(len(device.sessions) for device in devices)
        yield f"    sessions: {total:,}, of which within the days: {sum(inside):,}"
        if idle := inside.count(0):
            yield f"    cars that are never plugged in: {idle:,}"


def _given(key: Key, given: list[float | str]) -> str:
    numbers = np.array([value for value in given if not isinstance(value, str)])
    series = list(dict.fromkeys(value for value in given if isinstance(value, str)))
    unit = "" if key.unit == "share" else f" {key.unit}"
    parts = [f"{_spread(numbers)}{unit}"] if len(numbers) else []
    return " and ".join(parts + [f"series {_some(series)}"] * bool(series))


def _market(market: ReserveMarket) -> Iterator[str]:
    yield f"  {market.product}"
    if market.results:
        prices = np.concatenate(list(market.results.values()))
        days = f"{min(market.results)} to {max(market.results)}"
        yield f"    results: {days}, {_spread(prices[~np.isnan(prices)])} EUR/MW/h"
    yield f"    energy_price: {_spread(market.energy_price_eur_per_mwh)} EUR/MWh"
    for name, recorded in (("frequency in Hz", market.frequency_hz), ("setpoint in MW", market.setpoint_mw)):
        if recorded is not None:
            yield f"    {name}: {_spread(recorded)}"
    yield from _plain_values("    ", market, MARKET_SETTINGS)
