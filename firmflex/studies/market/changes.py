"""Scenarios: the same system with plants retired or added, or with more wind and sun."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from
from firmflex.studies.market.rules import TINY_MW
from firmflex.studies.market.system import Plants, System

NEW_BLOCK_MW = 800.0
MOST_ADDED_MW = 1e6
NEW_OWNER = "New plants"
WEATHER_WORDS = ("wind", "solar", "pv")


def changed(
    system: System,
    retire_mw: Mapping[str, float] | None = None,
    add_mw: Mapping[str, float] | None = None,
    wind_and_solar: float = 1.0,
) -> System:
    """Retire and add MW by fuel, and multiply the feed-in of wind and solar.

    The least efficient plants of a fuel, which emit most, retire first. New blocks copy its best one.
    """
    retire, add = ({fuel.lower(): mw for fuel, mw in (given or {}).items()} for given in (retire_mw, add_mw))
    weather = [name for name in system.renewables_mw if any(word in name.lower() for word in WEATHER_WORDS)]
    problems = [*_problems(system.plants, "retire", retire), *_problems(system.plants, "add", add)]
    if not 0 <= wind_and_solar < math.inf:
        problems.append(Problem("wind_and_solar", f"it is {wind_and_solar:g}", "Give a factor of 0 or more"))
    elif wind_and_solar != 1 and not weather:
        problems.append(
            Problem("wind_and_solar", "no renewable series is named wind, solar or PV", "Rename one")
        )
    refuse(problems)
    feed_in = {
        name: mw * (wind_and_solar if name in weather else 1) for name, mw in system.renewables_mw.items()
    }
    return replace(system, plants=_fleet(system.plants, retire, add), renewables_mw=feed_in)


def _problems(plants: Plants, option: str, given: Mapping[str, float]) -> Iterator[Problem]:
    fuels = np.unique(plants.fuel).tolist()
    for fuel, power_mw in given.items():
        most_mw = float(plants.max_mw[plants.fuel == fuel].sum()) if option == "retire" else MOST_ADDED_MW
        if fuel not in fuels:
            yield Problem(option, f"no plant burns {fuel!r}", choose_from(fuel, fuels))
        elif not 0 <= power_mw <= most_mw + TINY_MW:
            yield Problem(option, f"{fuel} is {power_mw:g} MW", f"Give 0 to {most_mw:.10g} MW")


def _fleet(plants: Plants, retire_mw: Mapping[str, float], add_mw: Mapping[str, float]) -> Plants:
    """The last block retired or added is cut to size."""
    rows, size_mw = list(range(len(plants))), plants.max_mw.copy()
    for fuel, power_mw in retire_mw.items():
        own = np.flatnonzero(plants.fuel == fuel)
        own = own[np.argsort(plants.efficiency[own], kind="stable")]
        size_mw[own] = np.clip(np.cumsum(size_mw[own]) - power_mw, 0, size_mw[own])
    names = plants.name.tolist()
    for fuel, power_mw in add_mw.items():
        blocks_mw = np.minimum(power_mw - np.arange(0, power_mw, NEW_BLOCK_MW), NEW_BLOCK_MW)
        rows += [int(np.argmax(plants.efficiency * (plants.fuel == fuel)))] * len(blocks_mw)
        names += [f"New {fuel} {number}" for number in range(1, len(blocks_mw) + 1)]
        size_mw = np.concatenate([size_mw, blocks_mw])
    if not (size_mw > TINY_MW).any():
        raise InputError(Problem("retire", "no plant would be left", "Retire less, or add some"))
    fleet, new = plants.rows(rows), np.arange(len(rows)) >= len(plants)
    share = size_mw / fleet.max_mw
    return replace(
        fleet,
        name=np.array(names),
        owner=np.where(new, NEW_OWNER, fleet.owner),
        max_mw=size_mw,
        min_mw=share * fleet.min_mw,
        ramp_up_mw=share * fleet.ramp_up_mw,
        ramp_down_mw=share * fleet.ramp_down_mw,
        heat_mw=share * fleet.heat_mw * ~new,
    ).rows(np.flatnonzero(size_mw > TINY_MW))
