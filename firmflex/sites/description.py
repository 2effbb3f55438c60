"""What a scenario says of its sites and feeders."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device, Key
from firmflex.errors import Problem

DAY_AHEAD = math.nan
"""The default of a price that follows the day-ahead market."""

LIMIT_KEYS = (
    Key("import_limit_kw", "kW", "Most power drawn", math.inf),
    Key("export_limit_kw", "kW", "Most power fed in", math.inf),
)
SITE_KEYS = (
    *LIMIT_KEYS,
    Key("retail_eur_per_mwh", "EUR/MWh", "Price of power drawn", DAY_AHEAD, least=-math.inf),
    Key("levy_eur_per_mwh", "EUR/MWh", "Fees and taxes on top of that price", 0, least=-math.inf),
    Key("feed_in_eur_per_mwh", "EUR/MWh", "Pay for power fed in", DAY_AHEAD, least=-math.inf),
    Key("heat_demand_kw", "kW", "Heat taken from the heat store", 0),
    Key("heat_store_kwh", "kWh", "Size of the heat store", 0, varies=False),
    Key("heat_store_kw", "kW", "Most heat into or out of the store", math.inf, varies=False),
    Key("heat_soc", "share", "Fill of the store at the start", 0.5, most=1, varies=False),
    Key("min_heat_soc", "share", "Lowest fill", 0, most=1, varies=False),
    Key("max_heat_soc", "share", "Highest fill", 1, most=1, varies=False),
    Key("final_heat_soc", "share", "Least fill at the end", "heat_soc", most=1, varies=False),
    Key("heat_loss_per_day", "share", "Share of the heat lost in a day at rest", 0, most=1, varies=False),
    Key("time_limit_s", "s", "Longest time spent on planning", 30, above_least=True, varies=False),
)
RULE_KEYS = (
    Key("min_power_kw", "kW", "Least power while it runs", 0, varies=False),
    Key("min_run_minutes", "minutes", "Shortest run", 0, varies=False),
    Key("min_rest_minutes", "minutes", "Shortest rest between runs", 0, varies=False),
    Key("ramp_kw_per_minute", "kW/min", "Fastest change of power", math.inf, above_least=True, varies=False),
    Key("taper_soc", "share", "State of charge from which charging slows", 1, most=1, varies=False),
    Key("taper_share", "share", "Share of the charging power left when full", 0.1, most=1, varies=False),
)


@dataclass(frozen=True, slots=True)
class SiteTerms:
    """A site or a feeder as a scenario gives it: numbers or series names by key, without defaults."""

    id: str
    values: Mapping[str, float | str] = field(default_factory=dict)
    feeder: str = ""
    solver: str = "search"
    place: str = ""


def over_steps(
    keys: Sequence[Key], given: Mapping[str, float | str], series: Mapping[str, FloatArray], steps: int
) -> dict[str, FloatArray]:
    """Each key's value in every step."""
    values: dict[str, FloatArray] = {}
    for key in keys:
        if (value := given.get(key.name)) is None and isinstance(key.default, str):
            values[key.name] = values[key.default]
        elif isinstance(value, str):
            values[key.name] = series[value]
        else:
            values[key.name] = np.full(steps, key.default if value is None else value, dtype=float)
    return values


def out_of_range(
    keys: Sequence[Key], given: Mapping[str, float | str], series: Mapping[str, FloatArray], place: str
) -> Iterator[Problem]:
    known = {key.name: key for key in keys}
    for name, value in given.items():
        if (key := known.get(name)) is None:
            yield Problem(place, f"the key {name!r} is unknown", f"Choose from {', '.join(known)}")
            continue
        values = series[value] if isinstance(value, str) else np.array([value])
        above = values > key.least if key.above_least else values >= key.least
        if len(bad := values[~(above & (values <= key.most))]):
            wanted = f"above {key.least:g}" if key.above_least else f"of at least {key.least:g}"
            wanted += f" and at most {key.most:g}" if math.isfinite(key.most) else ""
            source = f" in series {value!r}" if isinstance(value, str) else ""
            yield Problem(place, f"{name} is {bad[0]:g}{source}", f"Give a value {wanted}")


def place_of(noun: str, thing: Device | SiteTerms) -> str:
    return f"{thing.place}, {noun} {thing.id!r}" if thing.place else f"{noun} {thing.id!r}"


def site_rows(devices: Sequence[Device]) -> list[list[int]]:
    """The rows of each site's devices, in the order in which the sites first appear."""
    rows: dict[str | int, list[int]] = {}
    for row, device in enumerate(devices):
        if device.at_site:
            rows.setdefault(device.site or row, []).append(row)
    return list(rows.values())


def site_by_site(devices: Sequence[Device]) -> Sequence[Device]:
    """Single devices first, then those of each site together."""
    if not (sites := site_rows(devices)):
        return devices
    singles = [device for device in devices if not device.at_site]
    return [*singles, *(devices[row] for rows in sites for row in rows)]
