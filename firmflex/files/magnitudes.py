"""Numbers of a scenario that are too large to be meant. Agents would refuse the messages that carry them."""

from collections.abc import Iterator

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import Problem
from firmflex.flexibility.envelope import MOST_KW
from firmflex.scenario import Scenario

MOST_PRICE = 1e9


def magnitude_problems(scenario: Scenario, place: str) -> Iterator[Problem]:
    for name, prices in _prices(scenario):
        if prices is not None and (np.abs(prices) > MOST_PRICE).any():
            yield Problem(place, f"{name} goes beyond {MOST_PRICE:,.0f} EUR", "Check its unit")
    peaks = {name: float(np.abs(values).max()) for name, values in scenario.series.items()}
    for device in scenario.devices:
        for key, value in device.values.items():
            if (peaks.get(value, 0) if isinstance(value, str) else value) > MOST_KW and _is_power(key):
                yield Problem(device.place, f"{key} goes beyond {MOST_KW:,.0f} kW", "Check its unit")


def _is_power(key: str) -> bool:
    return key.endswith("_kw") and "_per_" not in key


def _prices(scenario: Scenario) -> Iterator[tuple[str, FloatArray | float | None]]:
    yield "day_ahead", scenario.day_ahead_eur_per_mwh
    if forecast := scenario.forecasts.day_ahead:
        yield "the forecast of day_ahead", forecast.own
    for name in ("intraday", "intraday_auction", "imbalance"):
        yield name, getattr(scenario, f"{name}_eur_per_mwh")
    for name in ("intraday_spread_eur_per_mwh", "imbalance_spread_eur_per_mwh"):
        yield name, getattr(scenario, name)
    for name, market in scenario.markets.items():
        yield f"capacity_price of {name}", market.capacity_price
        yield f"energy_price of {name}", market.energy_price_eur_per_mwh
        yield f"expected_energy_price of {name}", market.expected_energy_price
