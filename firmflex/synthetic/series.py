"""Synthetic weather, demand, prices and activation. The shapes follow the local clock."""

import numpy as np
from numpy.random import Generator

from firmflex.arrays import FloatArray
from firmflex.market.terms import ReserveMarket
from firmflex.timeline import Horizon

# The fleet is sized to cope with these bounds, so that no limit is out of reach.
COLDEST_C, WARMEST_C = 2.0, 14.0
LEAST_COP = 3.0
HEAT_DEMANDS_KW = (10, 40, 150, 400)

# Typical marginal prices of the six blocks, in EUR/MW/h. Where aFRR pays little, some power is left for mFRR.
CAPACITY_PRICES = {
    "afrr_pos": (3, 28, 24, 16, 42, 30),
    "afrr_neg": (16, 14, 40, 62, 24, 2),
    "mfrr_pos": (9, 12, 10, 7, 20, 12),
    "mfrr_neg": (6, 5, 18, 30, 10, 8),
}
ENERGY_PREMIUM_EUR_PER_MWH = {"afrr": 70.0, "mfrr": 120.0}


def heat_series(peak_kw: float) -> str:
    """The name of the heat demand with one of the peaks in `HEAT_DEMANDS_KW`."""
    return f"heat_{peak_kw:g}_kw"


def _clock_hours(horizon: Horizon) -> FloatArray:
    return np.array([moment.hour + moment.minute / 60 for moment in map(horizon.local, horizon.steps)])


def _bump(hours: FloatArray, at: float, width: float) -> FloatArray:
    distance = (hours - at + 12) % 24 - 12
    return np.exp(-((distance / width) ** 2))


def _noise(steps: int, random: Generator, memory: int = 8) -> FloatArray:
    """Smooth, with a standard deviation of one."""
    window = np.hanning(memory + 2)[1:-1]
    window /= np.linalg.norm(window)
    return np.convolve(random.standard_normal(steps + memory - 1), window, "valid").astype(float)


def weather_and_demand(horizon: Horizon, random: Generator) -> dict[str, FloatArray]:
    hours = _clock_hours(horizon)
    daylight = np.sin(np.pi * ((hours - 6.5) / 13.5).clip(0, 1)).clip(min=0) ** 1.5
    sun = daylight * (0.75 + 0.04 * _noise(len(hours), random)).clip(0.5, 0.9)
    outdoor = 8 + 4.5 * np.cos(2 * np.pi * (hours - 15) / 24) + 0.5 * _noise(len(hours), random, 16)
    outdoor = outdoor.clip(COLDEST_C, WARMEST_C)
    heat = (0.7 * (18 - outdoor) / (18 - COLDEST_C) + 0.3 * _bump(hours, 7, 2)).clip(0, 1)
    series = {
        "sun": sun,
        "outdoor": outdoor,
        "cop": LEAST_COP + 0.08 * (outdoor - COLDEST_C),
        "household": 0.2 + 0.35 * _bump(hours, 7.5, 1.5) + 0.75 * _bump(hours, 19, 2.5),
        "business": 0.3 + 0.7 * _bump(hours, 12.5, 4.5),
        **{heat_series(peak_kw): peak_kw * heat for peak_kw in HEAT_DEMANDS_KW},
    }
    return {name: values.round(4) for name, values in series.items()}


def day_ahead_prices(horizon: Horizon, random: Generator) -> FloatArray:
    """Dear in the morning and evening, and below zero for an hour or two after noon."""
    hours = _clock_hours(horizon)
    shape = 85 + 50 * _bump(hours, 7.5, 1.8) + 85 * _bump(hours, 19.75, 2) - 95 * _bump(hours, 13.25, 3)
    prices: FloatArray = (shape + 3 * _noise(len(hours), random).clip(-2, 2)).round(2)
    return prices


def reserve_markets(horizon: Horizon, day_ahead: FloatArray, random: Generator) -> dict[str, ReserveMarket]:
    steps = len(horizon.steps)
    block = (_clock_hours(horizon) // 4).astype(int)
    day = np.repeat(np.arange(horizon.day_count), [len(horizon.steps_of(day)) for day in horizon.days])
    # One imbalance drives all four: aFRR answers it first, and mFRR joins in when it is large.
    imbalance = 0.8 * _noise(steps, random, 5) + 0.6 * random.standard_normal(steps)
    markets = {}
    for product, typical in CAPACITY_PRICES.items():
        reserve, direction = product.split("_")
        sign = 1 if direction == "pos" else -1
        called = 0.18 * sign * imbalance if reserve == "afrr" else 0.6 * (sign * imbalance - 1.3)
        by_block = np.array(typical) * random.uniform(0.85, 1.15, (horizon.day_count, len(typical)))
        markets[product] = ReserveMarket(
            product,
            activation=called.clip(0, 1).round(4) + 0.0,
            energy_price_eur_per_mwh=(day_ahead + sign * ENERGY_PREMIUM_EUR_PER_MWH[reserve]).round(2),
            capacity_price=by_block[day, block].round(2),
        )
    return markets
