"""A synthetic fleet of home and commercial devices, each able to keep all its limits."""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import time, timedelta

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device, Session
from firmflex.synthetic.series import COLDEST_C, HEAT_DEMANDS_KW, LEAST_COP, heat_series
from firmflex.timeline import STEP_HOURS, Horizon

Columns = Mapping[str, ArrayLike]

# The fleet repeats this pattern, whose first six are one of each type.
PATTERN = (
    *("battery", "ev", "heat_pump", "chp", "pv", "load"),
    *("battery", "ev", "heat_pump", "pv", "battery", "ev", "chp"),
    *("battery", "ev", "heat_pump", "pv", "load", "battery", "ev"),
)
COMMERCIAL_SHARE = 0.3


def mixed_fleet(count: int, horizon: Horizon, random: Generator) -> list[Device]:
    types = [PATTERN[index % len(PATTERN)] for index in range(count)]
    devices = []
    for name, size in Counter(types).items():
        columns = {key: np.broadcast_to(values, size) for key, values in _DRAW[name](size, random).items()}
        sessions = _sessions(columns, horizon, random) if name == "ev" else [()] * size
        cells = [(v if v.dtype.kind == "U" else v.astype(float).round(3)).tolist() for v in columns.values()]
        digits = max(3, len(str(size)))
        devices += [
            Device(f"{name}-{index:0{digits}}", name, dict(zip(columns, row, strict=True)), sessions[index])
            for index, row in enumerate(zip(*cells, strict=True))
        ]
    return devices


def _sizes(count: int, random: Generator, home: tuple[float, float], big: tuple[float, float]) -> FloatArray:
    commercial = random.random(count) < COMMERCIAL_SHARE
    return np.where(commercial, random.uniform(*big, count).round(), random.uniform(*home, count).round(1))


def _batteries(count: int, random: Generator) -> Columns:
    power_kw = _sizes(count, random, home=(4, 12), big=(100, 600))
    return {
        "power_kw": power_kw,
        "capacity_kwh": (power_kw * random.uniform(2, 4, count)).round(1),
        "efficiency": random.uniform(0.93, 0.97, count),
        "soc": random.uniform(0.3, 0.7, count),
        "min_soc": 0.05,
        # Those that wear too dearly to trade on the day's prices stay free for reserve.
        "wear_eur_per_mwh": random.integers(30, 240, count),
    }


def _cars(count: int, random: Generator) -> Columns:
    power_kw = random.choice([7.4, 11, 22], count, p=[0.2, 0.6, 0.2])
    return {
        "power_kw": power_kw,
        "discharge_kw": np.where(np.arange(count) % 3 == 0, np.minimum(power_kw, 11), 0),
        "capacity_kwh": random.choice([45, 58, 77, 90], count),
        "efficiency": 0.93,
        "min_soc": 0.2,
        "wear_eur_per_mwh": random.integers(40, 80, count),
    }


def _heat_pumps(count: int, random: Generator) -> Columns:
    power_kw = _sizes(count, random, home=(2, 5), big=(20, 80))
    # Full power holds the room at 22 °C on the coldest night, with power to spare.
    resistance = (22 - COLDEST_C) / (power_kw * LEAST_COP) * random.uniform(1.3, 1.8, count)
    return {
        "power_kw": power_kw,
        "cop": "cop",
        "outdoor_c": "outdoor",
        "resistance_k_per_kw": resistance,
        "capacity_kwh_per_k": random.uniform(25, 60, count) / resistance,
        "room_c": random.uniform(20.5, 21.5, count).round(1),
        "min_room_c": 20,
        "max_room_c": 23,
        "final_room_c": 20.5,
    }


def _chps(count: int, random: Generator) -> Columns:
    peak_kw = random.choice(HEAT_DEMANDS_KW, count)
    electric = random.uniform(0.32, 0.4, count)
    thermal = 0.9 - electric
    return {
        "power_kw": (peak_kw * electric / thermal * random.uniform(1.2, 1.6, count)).round(1),
        "electric_efficiency": electric,
        "thermal_efficiency": thermal,
        "heat_demand_kw": [heat_series(peak) for peak in peak_kw.tolist()],
        "store_kwh": (peak_kw * random.uniform(4, 8, count)).round(),
        "soc": random.uniform(0.35, 0.65, count),
        "final_soc": 0.35,
        "fuel_eur_per_mwh": random.integers(32, 45, count),
    }


def _solar_plants(count: int, random: Generator) -> Columns:
    return {"peak_kw": _sizes(count, random, home=(5, 15), big=(100, 500)), "profile": "sun"}


def _loads(count: int, random: Generator) -> Columns:
    peak_kw = _sizes(count, random, home=(1, 3), big=(30, 150))
    return {"peak_kw": peak_kw, "profile": np.where(peak_kw < 30, "household", "business")}


_DRAW: dict[str, Callable[[int, Generator], Columns]] = {
    "battery": _batteries,
    "ev": _cars,
    "heat_pump": _heat_pumps,
    "chp": _chps,
    "pv": _solar_plants,
    "load": _loads,
}


def _sessions(
    cars: Mapping[str, FloatArray], horizon: Horizon, random: Generator
) -> list[tuple[Session, ...]]:
    """A stay each day from the eve of the horizon on: overnight at home, or by day at work."""
    soc_per_step = STEP_HOURS * cars["power_kw"] * cars["efficiency"] / cars["capacity_kwh"]
    count, steps = len(soc_per_step), horizon.steps
    at_work = random.random(count) < 0.3
    stays: list[list[Session]] = [[] for _ in range(count)]
    for day in (horizon.first_day - timedelta(days=1), *horizon.days):
        morning = horizon.step(day, time(6, 30)) + random.integers(0, 10, count)
        evening = horizon.step(day, time(16)) + random.integers(0, np.where(at_work, 8, 20))
        next_morning = horizon.step(day + timedelta(days=1), time(6)) + random.integers(0, 10, count)
        arrive, leave = np.where(at_work, morning, evening), np.where(at_work, evening, next_morning)
        soc = random.uniform(0.3, 0.65, count).round(2)
        in_reach = soc + 0.7 * soc_per_step * (leave - np.maximum(arrive, steps.start))
        target = np.minimum(random.choice([0.8, 0.85, 0.9], count), in_reach).round(2)
        for car in np.flatnonzero(leave > steps.start).tolist():
            stays[car].append(Session(range(arrive[car], leave[car]), float(soc[car]), float(target[car])))
    return [tuple(sessions) for sessions in stays]
