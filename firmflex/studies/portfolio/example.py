"""A generated utility with 3,600 cars, two CHP plants and a boiler."""

from datetime import date, timedelta

import numpy as np

from firmflex.market.calendar import blocks
from firmflex.studies.portfolio.model import Market, Plant, Portfolio
from firmflex.studies.stays import Habit, generated_stays
from firmflex.synthetic.series import CAPACITY_PRICES, day_ahead_prices, weather_and_demand
from firmflex.timeline import Horizon

HISTORY_DAYS = 7
HABITS = [
    Habit("commuter", 16, 7.0, 17.5, 10.0, 0.95, 0.2),
    Habit("errand", 14, 10.0, 12.5, 4.0, 0.5, 0.5),
    Habit("courier", 6, 6.0, 19.0, 30.0, 1.0, 0.8),
]
PLANTS = (
    Plant(
        "extraction",
        "extraction",
        0.5,
        40.0,
        power_mw=40,
        min_power_mw=16,
        heat_mw=35,
        power_to_heat=0.8,
        power_loss=0.15,
        start_eur=2000,
        min_up_hours=4,
        min_down_hours=3,
        ramp_mw=8,
    ),
    Plant(
        "back-pressure",
        "back_pressure",
        0.38,
        40.0,
        power_mw=12,
        min_power_mw=5,
        heat_mw=15,
        power_to_heat=0.8,
        start_eur=300,
        min_up_hours=2,
        min_down_hours=2,
        ramp_mw=3,
    ),
    Plant("boiler", "boiler", 0.92, 45.0, heat_mw=50),
)


def example_portfolio(days: int = 2, scenarios: int = 3, seed: int = 0) -> Portfolio:
    """Each of the 36 generated cars stands for a hundred."""
    horizon, random = Horizon(date(2025, 3, 4), days), np.random.default_rng(seed)
    whole = Horizon(horizon.first_day - timedelta(HISTORY_DAYS), HISTORY_DAYS + days)
    lengths = [len(block) for day in whole.days for block in blocks(whole, day)]
    middles = np.cumsum(lengths) - np.array(lengths) / 2
    drift = np.interp(np.arange(len(whole.steps)), middles, random.normal(0, 22, len(lengths)))
    marginal = {
        direction: np.repeat(
            np.resize(CAPACITY_PRICES[f"mfrr_{direction}"], len(lengths))
            * random.lognormal(0, 0.3, len(lengths)),
            lengths,
        ).round(2)
        for direction in ("pos", "neg")
    }
    mean = {direction: (0.8 * prices).round(2) for direction, prices in marginal.items()}
    series = weather_and_demand(horizon, random)
    return Portfolio(
        horizon,
        Market(whole, (day_ahead_prices(whole, random) + drift).round(2), mean, marginal),
        generated_stays(horizon, HABITS, 50.0, random),
        PLANTS,
        demand_mw=20 * (series["household"] + series["business"]),
        heat_demand_mw=series["heat_40_kw"],
        pools=3,
        scale=100,
        scenarios=scenarios,
        seed=seed,
        notes=("The cars, the plants and the prices are generated.",),
    )
