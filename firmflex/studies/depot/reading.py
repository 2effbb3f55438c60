"""Read a depot from its YAML file."""

import os
from dataclasses import fields
from pathlib import Path

import numpy as np

from firmflex.studies.car_logs import CAR_KEYS, CAR_SETTINGS, read_stays
from firmflex.studies.depot.model import EFFICIENCY, Curve, Depot, Tariff
from firmflex.studies.study_file import Keys, number, open_study, positive, whole

SETTINGS = (
    *CAR_SETTINGS,
    number("limit_kw"),
    positive("shortfall_eur_per_kwh"),
    number("wear_eur_per_kwh"),
    number("min_soc", most=1),
    number("export_eur_per_kwh"),
    whole("window_days", 1),
    positive("time_limit_s"),
)
OTHER_KEYS = (*CAR_KEYS, "day_ahead", "load_kw", "pv_kw", "tariff", "taper", "ceiling")
TARIFF_SETTINGS = tuple(
    number(each.name, most=1 if each.name == "vat" else np.inf) for each in fields(Tariff)
)


def load_depot(path: str | os.PathLike[str]) -> Depot:
    keys, horizon = open_study(Path(path), SETTINGS, OTHER_KEYS)
    given = keys.fields_of(Depot)
    stays, notes = read_stays(keys, horizon, given.get("efficiency", EFFICIENCY))
    if "taper" in keys:
        given["taper"] = _taper(keys)
    if "ceiling" in keys:
        given["ceiling"] = _ceiling(keys)
    if "load_kw" not in keys and "limit_kw" not in keys:
        raise keys.error(
            "limit_kw", "without load_kw the site has no peak to take as its limit", "Give limit_kw"
        )
    return Depot(
        horizon,
        stays,
        keys.series("day_ahead", horizon),
        keys.series("load_kw", horizon, default=0.0, least=0),
        keys.series("pv_kw", horizon, default=0.0, least=0),
        tariff=Tariff(**keys.mapping("tariff", TARIFF_SETTINGS).values),
        notes=tuple(notes),
        **given,
    )


def _curve(keys: Keys, key: str, value: str, most: float) -> Curve:
    entries = keys.entries(
        key, [number("soc", most=1, required=True), number(value, most=most, required=True)]
    )
    socs = [entry.values["soc"] for entry in entries]
    if socs[:1] != [0] or socs[-1] != 1 or (np.diff(socs) <= 0).any():
        raise keys.error(key, f"the points of {key} do not cover the battery", "Let soc rise from 0 to 1")
    return tuple((entry.values["soc"], entry.values[value]) for entry in entries)


def _taper(keys: Keys) -> Curve:
    curve = _curve(keys, "taper", "power_share", 1)
    socs, shares = np.array(curve).T
    if (np.diff(np.diff(shares) / np.diff(socs)) > 1e-9).any():
        raise keys.error(
            "taper", "the taper is not concave", "Let each piece fall at least as steeply as the one before"
        )
    return curve


def _ceiling(keys: Keys) -> Curve:
    curve = _curve(keys, "ceiling", "eur_per_kwh", np.inf)
    if (np.diff([price for _, price in curve]) >= 0).any():
        raise keys.error("ceiling", "the ceiling does not fall", "Give a lower price for each higher soc")
    return curve
