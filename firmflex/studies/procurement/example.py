"""A generated market of the Swiss size, with the seven published units of 1 MW each."""

from datetime import date

import numpy as np

from firmflex.studies.procurement import model
from firmflex.studies.procurement.model import Need, Procurement
from firmflex.studies.procurement.rules import period_edges, swiss_energy_price
from firmflex.synthetic.series import day_ahead_prices, weather_and_demand
from firmflex.timeline import Horizon

DEMAND_MW = {"pos": 393.0, "neg": 383.0}
TARIFF, DAY_TARIFF, OFF_PEAK_TARIFF, FEED_IN_TARIFF = 195.0, 236.8, 178.0, 100.0


def example_procurement(days: int = 14, seed: int = 0) -> Procurement:
    horizon, random = Horizon(date(2025, 5, 5), days, "Europe/Zurich"), np.random.default_rng(seed)
    steps = len(horizon.steps)
    series, spot = weather_and_demand(horizon, random), 0.45 * day_ahead_prices(horizon, random)
    imbalance = 0.12 * random.standard_t(5, steps)
    lengths = np.diff(period_edges(horizon, "swiss"))
    needs = {}
    for direction, sign in (("pos", 1), ("neg", -1)):
        mean = np.repeat(random.uniform(6, 10, len(lengths)), lengths)
        needs[direction] = Need(
            np.full(steps, DEMAND_MW[direction]),
            DEMAND_MW[direction] * (sign * imbalance).clip(0, 1),
            {"mean": mean, "highest": 1.3 * mean},
            swiss_energy_price(horizon, spot, direction),
        )
    one = np.ones(steps)
    by_day = np.array([6 <= horizon.local(step).hour < 22 for step in horizon.steps])
    tariff = np.where(by_day, DAY_TARIFF, OFF_PEAK_TARIFF)
    shape = {name: values / values.max() for name, values in series.items()}
    units = (
        model.cold_store("cold-store", one, TARIFF * one),
        model.battery("battery", one, TARIFF * one),
        model.heat_pump("heat-pump", shape["heat_10_kw"], tariff),
        model.load("household", shape["household"], tariff),
        model.load("business", shape["business"], tariff),
        model.pv("private-pv", shape["sun"], FEED_IN_TARIFF * one),
        model.pv("commercial-pv", shape["sun"], spot),
    )
    return Procurement(
        horizon, "swiss", needs, units, "CHF", notes=("The market and the units are generated.",)
    )
