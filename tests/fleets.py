"""Small fleets and scenarios for tests."""

from dataclasses import replace
from datetime import date

import numpy as np

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device, Session
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.market.terms import ReserveMarket
from firmflex.scenario import Scenario
from firmflex.timeline import Horizon

DAY = Horizon(date(2025, 5, 1))
SPRING = Horizon(date(2025, 3, 30))
AUTUMN = Horizon(date(2025, 10, 26))


def battery(name="battery", **values):
    return Device(
        name, "battery", {"power_kw": 10, "capacity_kwh": 20, "efficiency": 1, "soc": 0.5, **values}
    )


def car(first, stop, soc, target_soc, **values):
    stay = Session(range(DAY.steps.start + first, DAY.steps.start + stop), soc, target_soc)
    return Device("car", "ev", {"power_kw": 10, "capacity_kwh": 40, "efficiency": 1, **values}, (stay,))


def heat_pump(**values):
    house = {
        "resistance_k_per_kw": 5,
        "capacity_kwh_per_k": 4,
        "room_c": 21,
        "min_room_c": 20,
        "max_room_c": 23,
    }
    return Device("heat pump", "heat_pump", {"power_kw": 3, "cop": 3, "outdoor_c": 0, **house, **values})


def chp(**values):
    unit = {"power_kw": 10, "electric_efficiency": 0.3, "thermal_efficiency": 0.6, "fuel_eur_per_mwh": 30}
    return Device("chp", "chp", {**unit, "heat_demand_kw": 10, "store_kwh": 50, "soc": 0.5, **values})


def group_of(devices, prices=50.0, horizon=DAY, series=None, lead_steps=2, spread=5.0):
    fleet = build_fleet(devices, series or {}, horizon)
    prices = np.broadcast_to(prices, len(horizon.steps)).astype(float)
    outlook = Outlook(horizon.steps.start, prices, spread, lead_steps)
    return StoreGroup(fleet.stores, horizon.steps.start, outlook, fleet.own_plan_kw)


def random_devices(random, horizon, count):
    """Every type, with awkward values: tiny stores, states outside the band, short and back-to-back stays."""
    steps, uniform = horizon.steps, random.uniform
    series = {
        "sun": np.sin(np.linspace(-2, 5, len(steps))).clip(min=0),
        "outdoor": uniform(-8, 14) + 5 * np.sin(np.linspace(0, 6, len(steps))),
        "cop": uniform(2, 4, len(steps)),
        "heat": uniform(0, 15, len(steps)),
    }

    def cells():
        return {
            "power_kw": uniform(1, 20),
            "capacity_kwh": random.choice([0.5, 5, 20, 80]),
            "efficiency": random.choice([1, 0.95, 0.7]),
            "min_soc": uniform(0, 0.3),
            "max_soc": uniform(0.7, 1),
            "wear_eur_per_mwh": random.choice([0, 40]),
        }

    def stays():
        edges = np.sort(random.integers(steps.start - 10, steps.stop + 10, 4))
        spans = [
            range(int(edges[index]), int(edges[index + 1])) for index in range(3) if random.random() < 0.8
        ]
        return tuple(Session(span, uniform(0, 1), uniform(0.3, 1)) for span in spans if span)

    makers = (
        lambda: battery(**cells(), soc=uniform(0, 1), final_soc=uniform(0, 0.7)),
        lambda: Device("", "ev", {**cells(), "discharge_kw": random.choice([0, 7])}, stays()),
        lambda: heat_pump(
            outdoor_c="outdoor", cop="cop", capacity_kwh_per_k=uniform(0.2, 8), room_c=uniform(18, 24)
        ),
        lambda: chp(
            heat_demand_kw="heat", store_kwh=uniform(0, 80), soc=uniform(0, 1), final_soc=uniform(0, 0.6)
        ),
        lambda: Device("", "pv", {"peak_kw": uniform(1, 20), "profile": "sun"}),
        lambda: Device("", "load", {"peak_kw": uniform(1, 5), "profile": 0.5}),
    )
    return [replace(makers[number % 6](), id=f"d{number}") for number in range(count)], series


def random_prices(random, horizon):
    return np.repeat(random.normal(40, 70, 25 * horizon.day_count), 4)[: len(horizon.steps)]


def market(product, horizon=DAY, price=20.0, activation=0.0, energy_price=50.0, step_kw=1.0, **terms):
    def by_step(value):
        return np.broadcast_to(value, len(horizon.steps)).astype(float)

    terms = {"capacity_price": by_step(price), "min_bid_kw": step_kw, "bid_step_kw": step_kw, **terms}
    return ReserveMarket(product, by_step(activation), by_step(energy_price), **terms)


def scenario_of(devices, *markets, horizon=DAY, prices=50.0, **settings):
    prices = np.broadcast_to(prices, len(horizon.steps)).astype(float)
    return Scenario(horizon, prices, devices, markets={one.product: one for one in markets}, **settings)


def random_scenario(seed, horizon=DAY, count=60, **settings):
    random = np.random.default_rng(seed)
    devices, series = random_devices(random, horizon, count)
    # Wild prices would run every store at full power in some step of each block, leaving nothing to sell.
    steps, prices = len(horizon.steps), 3 + random_prices(random, horizon) / 20
    markets = []
    for product, step_kw in {
        "fcr": 20,
        "afrr_pos": 15,
        "afrr_neg": 15,
        "mfrr_pos": 0.5,
        "mfrr_neg": 0.5,
    }.items():
        activation = random.choice([-1 if product == "fcr" else 1, 0, 0.4, 1], steps)
        activation[np.repeat(random.random(steps // 4) < 0.3, 4)] = 1
        price = np.repeat(random.uniform(20, 200, steps // 4), 4)
        markets.append(market(product, horizon, price, activation, prices, step_kw=step_kw))
    return scenario_of(devices, *markets, horizon=horizon, prices=prices, series=series, **settings)
