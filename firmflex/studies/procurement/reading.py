"""Read a procurement study from its YAML file."""

import os
from collections.abc import Callable
from pathlib import Path

from firmflex.arrays import FloatArray
from firmflex.files.series import open_series
from firmflex.files.settings import Setting, Type
from firmflex.files.tender_bids import read_tender_bids
from firmflex.studies.procurement import model
from firmflex.studies.procurement.model import DIRECTIONS, Need, Procurement, Unit
from firmflex.studies.procurement.rules import RULES, MeritOrder, german_energy_price, swiss_energy_price
from firmflex.studies.study_file import Keys, joined_column, number, open_study, positive, unique_names
from firmflex.studies.tender_prices import tender_prices
from firmflex.timeline import Horizon

SETTINGS = (Setting("cover_full_call", Type.FLAG, ""), positive("time_limit_s"))
OTHER_KEYS = (
    "rules",
    "currency",
    "day_ahead",
    "results",
    "activation",
    "energy_bids",
    "premiums",
    "units",
    *DIRECTIONS,
)
NEED_KEYS = ("demand_mw", "called_mw", "mean_price", "marginal_price", "energy_price")
UNIT_SETTINGS = (
    number("extra_energy", most=1),
    positive("efficiency", 1),
    number("wear"),
    number("share", most=1),
    number("discount", most=1),
)
UNIT_KEYS = ("id", "type", "power_mw", "tariff", "pos_mw", "neg_mw", "price")
GROUPS = ("constant", "varying", "all")
_PUBLISHED: dict[str, tuple[Callable[..., Unit], tuple[str, ...]]] = {
    "cold_store": (model.cold_store, ("extra_energy",)),
    "battery": (model.battery, ("efficiency", "wear")),
    "heat_pump": (model.heat_pump, ("share", "discount")),
    "load": (model.load, ("share", "discount")),
    "pv": (model.pv, ()),
}
_CALLED_COLUMNS = {"pos": "Deutschland (Positiv)", "neg": "Deutschland (Negativ)"}


def load_procurement(path: str | os.PathLike[str]) -> Procurement:
    keys, horizon = open_study(Path(path), SETTINGS, OTHER_KEYS)
    rules, given, notes = keys.text("rules", RULES), keys.fields_of(Procurement), list[str]()
    needs = {side: _need(keys, side, horizon, rules, notes) for side in DIRECTIONS if side in keys}
    entries = keys.entries("units", UNIT_SETTINGS, UNIT_KEYS)
    if not needs or not entries:
        raise keys.error("units", "there is nothing to compare", "Give pos or neg, and at least one unit")
    names = unique_names(entries, dict.fromkeys((*GROUPS, "conventional"), "in the results"))
    units = tuple(_unit(entry, name, horizon) for entry, name in zip(entries, names, strict=True))
    if "currency" in keys:
        given["currency"] = keys.text("currency")
    if "premiums" in keys:
        given["premiums"] = keys.numbers("premiums")
    return Procurement(horizon, rules, needs, units, notes=tuple(notes), **given)


def _need(keys: Keys, direction: str, horizon: Horizon, rules: str, notes: list[str]) -> Need:
    own = keys.mapping(direction, (), NEED_KEYS)
    if "called_mw" in own or "activation" not in keys:
        called_mw = own.series("called_mw", horizon, least=0)
    else:
        files = [open_series(path, horizon.timezone) for path in keys.paths("activation")]
        called_mw = abs(joined_column(files, _CALLED_COLUMNS[direction], horizon))
    if "energy_price" in own:
        energy_price = own.series("energy_price", horizon) * (1 if direction == "pos" else -1)
    elif rules == "swiss":
        energy_price = swiss_energy_price(horizon, keys.series("day_ahead", horizon), direction)
    else:
        energy_price = _price_from_bids(keys, direction, horizon, called_mw, notes)
    mean, marginal = tender_prices(keys, own, f"afrr_{direction}", horizon)
    return Need(
        own.series("demand_mw", horizon, least=0),
        called_mw,
        {"mean": mean, "highest": marginal},
        energy_price,
    )


def _price_from_bids(
    keys: Keys, direction: str, horizon: Horizon, called_mw: FloatArray, notes: list[str]
) -> FloatArray:
    remedy = f"Give a list of aFRR energy bids as energy_bids, or energy_price under {direction}"
    keys.node("energy_bids", remedy)
    start, orders = horizon.steps.start, dict[int, MeritOrder]()
    for path in keys.paths("energy_bids"):
        for product, bids in read_tender_bids(path).items():
            if product.name == f"afrr_{direction}" and bids.unit == "EUR/MWh" and bids.awarded_mw.any():
                awarded = bids.awarded_mw > 0
                orders |= {
                    step - start: (bids.price[awarded], bids.awarded_mw[awarded]) for step in product.steps
                }
    if not orders:
        raise keys.error("energy_bids", f"no energy bid for afrr_{direction} was awarded", remedy)
    if missing := sum(column not in orders for column in range(len(called_mw))):
        notes.append(
            f"{direction}: {missing:,} of {len(called_mw):,} quarter hours have no list of energy bids. "
            f"Their calls are priced at the median over the {len(orders)} lists given."
        )
    return german_energy_price(orders, called_mw)


def _unit(entry: Keys, name: str, horizon: Horizon) -> Unit:
    kind = entry.text("type", [*_PUBLISHED, "constant", "varying"])
    if kind in _PUBLISHED:
        build, options = _PUBLISHED[kind]
        entry.allow_only(("id", "type", "power_mw", "tariff", *options), f"the type {kind}")
        return build(
            name, entry.series("power_mw", horizon, least=0), entry.series("tariff", horizon), **entry.values
        )
    entry.allow_only(("id", "type", "pos_mw", "neg_mw", "price"), f"the type {kind}")
    power_mw = {side: entry.series(f"{side}_mw", horizon, default=0.0, least=0) for side in DIRECTIONS}
    return Unit(name, kind == "constant", power_mw, entry.series("price", horizon))
