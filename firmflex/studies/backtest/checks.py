"""What a backtest cannot start with."""

from collections.abc import Iterator

import numpy as np

from firmflex.errors import Problem
from firmflex.scenario import Scenario


def scenario_problems(scenario: Scenario) -> Iterator[Problem]:
    """A scenario made in Python has not been through the readers, which refuse missing prices too."""
    horizon, title = scenario.horizon, scenario.title
    prices = {
        "day_ahead": scenario.day_ahead_eur_per_mwh,
        "intraday": scenario.intraday_eur_per_mwh,
        "intraday_auction": scenario.intraday_auction_eur_per_mwh,
        "imbalance": scenario.imbalance_eur_per_mwh,
    }
    for name, market in scenario.markets.items():
        prices |= {
            f"{name} capacity": market.capacity_price,
            f"{name} energy": market.energy_price_eur_per_mwh,
        }
        if market.capacity_price is None:
            results = market.results or {}
            for day in [day for day in horizon.days if not np.isfinite(results.get(day, np.nan)).all()][:1]:
                yield Problem(title, f"{name} has no marginal price on {day}", "Add it or change the days")
    for name, values in prices.items():
        if values is not None:
            for column in np.flatnonzero(~np.isfinite(np.append(values, np.nan))[: len(horizon.steps)])[:1]:
                when = horizon.local(horizon.steps[column]).isoformat(timespec="minutes")
                yield Problem(title, f"the {name} price is missing at {when}", "Add it or change the days")
    if at_sites := [device.id for device in scenario.devices if device.at_site]:
        cause = f"a backtest covers single devices, and {at_sites[0]!r} is planned as a site"
        yield Problem(title, cause, "Use `firmflex run`, or leave out sites and running rules")
    if not scenario.devices:
        yield Problem(title, "there are no devices", "Add one")
