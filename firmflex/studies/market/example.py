"""A generated system of 40 plants and two stores, with heat and reserve demand. Nothing here is measured."""

from dataclasses import replace
from datetime import date

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.market.system import Plants, ReserveDemand, Storages, System
from firmflex.timeline import Horizon

FIRST_DAY = date(2025, 4, 14)
OWNERS = ("Alder", "Birch", "Cedar")
DISTRICTS = ("North", "South")
# Fuel, count, MW, least share, efficiency, ramp share, variable cost, starts, hours up and down, heat MW.
_KINDS = (
    ("uranium", 2, 1400, 0.4, 0.33, 0.675, 10.0, (30.4, 47.5, 69.3), 24, 10, 0),
    ("lignite", 9, 800, 0.5, 0.38, 0.525, 1.7, (30.4, 47.5, 69.3), 10, 7, 0),
    ("hard coal", 10, 600, 0.4, 0.41, 0.675, 1.3, (30.4, 47.5, 69.3), 7, 6, 250),
    ("natural gas", 11, 500, 0.4, 0.54, 0.825, 3.5, (24.1, 34.2, 46.7), 4, 3, 200),
    ("oil", 8, 400, 0.25, 0.33, 1.0, 5.5, (17.1, 21.8, 29.6), 0, 0, 0),
)
_FUELS = {
    "uranium": (0.9, 0.0),
    "lignite": (4.9, 0.381),
    "hard coal": (14.0, 0.337),
    "natural gas": (34.0, 0.202),
    "oil": (45.0, 0.294),
}


def example_system(first_day: date = FIRST_DAY, days: int = 7) -> System:
    horizon, random = Horizon(first_day, days), np.random.default_rng(0)
    moments = [horizon.local(step) for step in horizon.steps]
    hour, count = np.array([at.hour + at.minute / 60 for at in moments]), len(moments)
    working = np.array([1.0 if at.weekday() < 5 else 0.85 for at in moments])
    day_shape = sum(np.exp(-(((hour - peak) / width) ** 2)) for peak, width in ((9.5, 3.5), (18.5, 3.2)))
    wind_mw = 5000 + 4000 * np.sin(np.arange(count) / 55 + 2) + 1000 * np.sin(np.arange(count) / 13)
    sun_mw = 8000 * np.sin(np.pi * ((hour - 6.5) / 13.5).clip(0, 1)).clip(min=0) ** 2
    heat_mw = 1500 * heat_demand_share(7 + 5 * np.cos(2 * np.pi * (hour - 15) / 24))
    imbalance_mw, tendered_mw = random.normal(0, 90, count).clip(-400, 400), np.full(count, 500.0)
    return System(
        first_day=first_day,
        plants=_plants(),
        storages=_storages(),
        load_mw=working * (14_500 + 6500 * day_shape),
        net_export_mw=np.full(count, 300.0),
        renewables_mw={"Wind": wind_mw.clip(min=0), "Solar": sun_mw, "Water": np.full(count, 1200.0)},
        fuel_eur_per_mwh={fuel: np.full(count, price) for fuel, (price, _) in _FUELS.items()},
        co2_eur_per_t=np.full(count, 30.0),
        co2_t_per_mwh={fuel: factor for fuel, (_, factor) in _FUELS.items()},
        heat_mw=dict.fromkeys(DISTRICTS, heat_mw),
        reserve=ReserveDemand(
            tendered_mw, tendered_mw, imbalance_mw.clip(min=0), (-imbalance_mw).clip(min=0)
        ),
        title="a generated example",
    )


def heat_demand_share(outdoor_c: FloatArray) -> FloatArray:
    """The usual sigmoid of heat demand over outdoor temperature, with made-up coefficients."""
    return 0.9 / (1 + (-36 / (outdoor_c - 40)) ** 6) + 0.1


def _plants() -> Plants:
    rows = [kind for kind in _KINDS for _ in range(kind[1])]
    fuel, _, max_mw, least, efficiency, ramp, variable, starts, up, down, heat_mw = map(
        np.array, zip(*rows, strict=True)
    )
    plants = Plants(
        name=np.array([f"{kind[0]} {number + 1}" for kind in _KINDS for number in range(kind[1])]),
        owner=np.resize(OWNERS, len(rows)),
        fuel=fuel,
        max_mw=1.0 * max_mw,
        min_mw=least * max_mw,
        efficiency=efficiency,
        ramp_up_mw=ramp * max_mw,
        ramp_down_mw=ramp * max_mw,
        variable_eur_per_mwh=variable,
        start_eur_per_mw=starts,
        min_up_hours=1.0 * up,
        min_down_hours=1.0 * down,
        heat_mw=1.0 * heat_mw,
        district=np.resize(DISTRICTS, len(rows)),
        open_cycle=fuel == "oil",
    )
    age = np.concatenate([np.linspace(1.1, 0.85, kind[1]) for kind in _KINDS])
    return replace(plants, efficiency=age * efficiency)


def _storages() -> Storages:
    return Storages(
        name=np.array(["Upper lake", "High tarn"]),
        owner=np.array(OWNERS[:2]),
        pump_mw=np.array([900.0, 300.0]),
        turbine_mw=np.array([900.0, 350.0]),
        pump_efficiency=np.array([0.88, 0.85]),
        turbine_efficiency=np.array([0.92, 0.9]),
        min_mwh=np.zeros(2),
        max_mwh=np.array([6000.0, 2000.0]),
        pump_eur_per_mwh=np.full(2, 0.3),
        turbine_eur_per_mwh=np.full(2, 0.3),
        inflow_mw=np.array([0.0, 2.0]),
    )
