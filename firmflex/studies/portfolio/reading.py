"""Read a portfolio from its YAML file."""

import os
from datetime import timedelta
from pathlib import Path

from firmflex.files.settings import Setting, Type
from firmflex.studies.car_logs import CAR_KEYS, CAR_SETTINGS, read_stays
from firmflex.studies.depot.model import EFFICIENCY
from firmflex.studies.portfolio.model import (
    DIRECTIONS,
    HOUR_STEPS,
    PLANT_TYPES,
    Market,
    Plant,
    Portfolio,
    hourly,
)
from firmflex.studies.study_file import Keys, number, open_study, positive, unique_names, whole
from firmflex.studies.tender_prices import tender_prices
from firmflex.timeline import Horizon

HISTORY_DAYS = 7
MOST_POOLS = 50
SETTINGS = (
    *CAR_SETTINGS,
    whole("history_days", 2, 366),
    whole("pools", 1, MOST_POOLS),
    positive("scale"),
    number("discharge_kw"),
    number("min_soc", most=1),
    number("wear_eur_per_kwh"),
    number("reserve_share", most=1),
    positive("hold_hours"),
    number("min_bid_mw"),
    positive("bid_step_mw"),
    number("most_bid_mw"),
    Setting("discount_bids", Type.FLAG, ""),
    positive("imbalance_spread_eur_per_mwh"),
    whole("scenarios", 1, 100),
    whole("seed"),
    number("gap", most=1),
    positive("time_limit_s"),
)
OTHER_KEYS = (
    *CAR_KEYS,
    "day_ahead",
    "forecast",
    "results",
    "mfrr_pos",
    "mfrr_neg",
    "demand_mw",
    "heat_demand_mw",
    "plants",
)
PLANT_SETTINGS = (
    positive("efficiency", 1, required=True),
    number("fuel_eur_per_mwh", required=True),
    *map(positive, ("power_mw", "heat_mw", "power_to_heat")),
    *map(number, ("min_power_mw", "start_eur", "ramp_mw")),
    number("power_loss", most=1),
    number("idle_fuel_share", most=1),
    whole("min_up_hours", 1, 168),
    whole("min_down_hours", 1, 168),
)
_NEEDED = {
    "boiler": ("heat_mw",),
    "turbine": ("power_mw",),
    "back_pressure": ("power_mw", "power_to_heat"),
    "extraction": ("power_mw", "heat_mw", "power_to_heat", "power_loss"),
}
_ANY_GENERATOR = ("min_power_mw", "idle_fuel_share", "start_eur", "min_up_hours", "min_down_hours", "ramp_mw")


def load_portfolio(path: str | os.PathLike[str]) -> Portfolio:
    keys, horizon = open_study(Path(path), SETTINGS, OTHER_KEYS)
    given, market = keys.fields_of(Portfolio), _market(keys, horizon)
    stays, notes = read_stays(keys, horizon, given.get("efficiency", EFFICIENCY))
    entries = keys.entries("plants", PLANT_SETTINGS, ("id", "type")) if "plants" in keys else []
    names = unique_names(entries, {f"pool-{number + 1}": "for a pool" for number in range(MOST_POOLS)})
    plants = tuple(map(_plant, entries, names))
    heat_mw, most_mw = (
        keys.series("heat_demand_mw", horizon, 0.0, least=0),
        sum(plant.heat_mw for plant in plants),
    )
    if (peak_mw := hourly(heat_mw).max()) > most_mw + 1e-9:
        cause = f"the heat demand reaches {peak_mw:g} MW, but the plants make at most {most_mw:g} MW"
        raise keys.error("heat_demand_mw", cause, "Add a boiler")
    demand_mw = keys.series("demand_mw", horizon, 0.0)
    return Portfolio(horizon, market, stays, plants, demand_mw, heat_mw, notes=tuple(notes), **given)


def _market(keys: Keys, horizon: Horizon) -> Market:
    history = keys.values.get("history_days", HISTORY_DAYS)
    span = Horizon(horizon.first_day - timedelta(history), history + horizon.day_count, horizon.timezone)
    if any(len(span.steps_of(day)) % HOUR_STEPS for day in span.days):
        raise keys.error("timezone", "its clocks change by a part of an hour", "Use UTC")
    prices = {
        side: tender_prices(keys, keys.mapping(product, (), ("mean_price", "marginal_price")), product, span)
        for side in DIRECTIONS
        if (product := f"mfrr_{side}") in keys or "results" in keys
    }
    return Market(
        span,
        keys.series("day_ahead", span),
        {side: mean for side, (mean, _) in prices.items()},
        {side: marginal for side, (_, marginal) in prices.items()},
        keys.series("forecast", span) if "forecast" in keys else None,
    )


def _plant(entry: Keys, name: str) -> Plant:
    kind, values = entry.text("type", PLANT_TYPES), dict(entry.values)
    optional = () if kind == "boiler" else _ANY_GENERATOR
    entry.allow_only(
        ("id", "type", "efficiency", "fuel_eur_per_mwh", *_NEEDED[kind], *optional), f"the type {kind}"
    )
    for key in _NEEDED[kind]:
        entry.node(key, f"The type {kind} needs {', '.join(_NEEDED[kind])}")
    if values.get("min_power_mw", 0) > values.get("power_mw", 0):
        raise entry.error("min_power_mw", "min_power_mw is above power_mw", "Correct one of them")
    if kind == "back_pressure":
        values["heat_mw"] = values["power_mw"] / values["power_to_heat"]
    return Plant(name, kind, **values)
