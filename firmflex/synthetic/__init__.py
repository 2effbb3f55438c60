"""Scenarios that FirmFlex generates itself, for the demo, tests and benchmarks. Nothing here is measured."""

from datetime import date

import numpy as np

from firmflex.errors import InputError, Problem, refuse
from firmflex.scenario import Scenario
from firmflex.synthetic.fleet import mixed_fleet
from firmflex.synthetic.series import day_ahead_prices, reserve_markets, weather_and_demand
from firmflex.timeline import FIRST_YEAR, LAST_YEAR, Horizon

__all__ = ["demo_scenario"]


def demo_scenario(
    devices: int = 400, seed: int = 0, start: date = date(2025, 4, 15), days: int = 1
) -> Scenario:
    """A mixed fleet with aFRR and mFRR markets. The weather is that of a spring day, whatever the date.

    The same arguments give the same scenario. Prices and weather do not depend on the number of devices.
    """
    refuse(
        Problem(name, f"it is {value}", f"Give at least {least}")
        for name, value, least in (("devices", devices, 1), ("days", days, 1), ("seed", seed, 0))
        if value < least
    )
    if start.year < FIRST_YEAR or days > (date(LAST_YEAR + 1, 1, 1) - start).days:
        remedy = f"Keep all days within the years {FIRST_YEAR} to {LAST_YEAR}"
        raise InputError(Problem("start and days", f"they are {start} and {days}", remedy))
    horizon = Horizon(start, days)
    for_weather, for_prices, for_markets, for_fleet = np.random.default_rng(seed).spawn(4)
    series = weather_and_demand(horizon, for_weather)
    day_ahead = day_ahead_prices(horizon, for_prices)
    return Scenario(
        horizon=horizon,
        day_ahead_eur_per_mwh=day_ahead,
        devices=mixed_fleet(devices, horizon, for_fleet),
        series=series,
        markets=reserve_markets(horizon, day_ahead, for_markets),
        seed=seed,
        title="Demo with a synthetic fleet and synthetic prices",
    )
