"""A generated depot, sized like the published one: an office of 100 MWh a year with 25 kW of PV."""

from datetime import date

import numpy as np

from firmflex.studies.depot.model import Depot
from firmflex.studies.stays import Habit, generated_stays
from firmflex.synthetic.series import day_ahead_prices, weather_and_demand
from firmflex.timeline import Horizon

SITE_PEAK_KW = 43.0
PV_PEAK_KW = 25.0


def example_depot(cars: int = 5, days: int = 28, charger_kw: float = 7.36, seed: int = 0) -> Depot:
    """Pool cars that go out on two working days in three, and are plugged in for the rest of the time."""
    horizon, random = (
        Horizon(date(2025, 1, 1) if days > 200 else date(2025, 5, 5), days),
        np.random.default_rng(seed),
    )
    day = np.repeat(np.arange(days), [len(horizon.steps_of(day)) for day in horizon.days])
    working = np.array([day.weekday() < 5 for day in horizon.days])[day]
    series = weather_and_demand(horizon, random)
    activity = (series["business"] - series["business"].min()) * working * random.uniform(0.6, 1, days)[day]
    # Prices of the published period were about a third of today's.
    prices = day_ahead_prices(horizon, random) * 0.38 * random.uniform(0.6, 1.4, days)[day]
    return Depot(
        horizon,
        generated_stays(horizon, [Habit("car", cars, 7.8, 14.5, 15.0, 0.66, 0.0)], 36.0, random),
        day_ahead_eur_per_mwh=(prices + random.normal(0, 2, len(day))).round(2),
        load_kw=5 + (SITE_PEAK_KW - 5) * activity / activity.max(),
        pv_kw=PV_PEAK_KW * series["sun"] * random.uniform(0.2, 1, days)[day],
        charger_kw=charger_kw,
        notes=("The cars, the site and the prices are generated.",),
    )
