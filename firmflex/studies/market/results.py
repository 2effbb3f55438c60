"""The tables, figures and warnings of a market study."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.studies.market import pool, storage, thermal
from firmflex.studies.market.comparison import errors
from firmflex.studies.market.report import sections
from firmflex.studies.market.rules import TINY_MW
from firmflex.studies.market.session import Records
from firmflex.studies.market.system import System
from firmflex.studies.market.trading import Books
from firmflex.studies.output import Headline, StudyResults, local_times
from firmflex.timeline import STEP_HOURS

NOTICEABLE_MW = 1e-3


def results(
    system: System, forward_curve: FloatArray, records: Records, real: FloatArray | None, with_pool: bool
) -> StudyResults:
    times = local_times(system.steps, system.timezone)
    units = _units(system, records.books, with_pool)
    tables = {
        "prices": pd.DataFrame({"time": times, "value": records.price}),
        "forward_curve": pd.DataFrame({"time": times, "value": forward_curve}),
        "dispatch": pd.DataFrame({"time": times, **_dispatch_mw(system, records)}),
        "units": units,
    }
    if system.heat_mw:
        prices = {
            f"price_{name}": price for name, price in zip(system.heat_mw, records.heat_price.T, strict=True)
        }
        tables["heat"] = pd.DataFrame({"time": times, "unserved_mw": records.heat_unserved_mw, **prices})
    if system.reserve:
        tables["reserve"] = pd.DataFrame({"time": times, **records.reserve})
    figures = _figures(system, records, units)
    headlines = [
        Headline("Mean price", figures["mean_price_eur_per_mwh"], "EUR/MWh"),
        Headline("Shortage", figures["shortage_hours"], "h"),
        Headline("CO2 of the plants", figures["co2_t"] / 1e6, "Mt"),
    ]
    if with_pool:
        headlines.append(Headline("Spot balance of the pool", units["spot_eur"].iloc[-1], "EUR", 0))
    if real is not None:
        tables["errors"] = errors(times, records.price, real)
        figures["errors"] = tables["errors"].to_dict("records")
        headlines.append(Headline("Mean absolute error", figures["errors"][0]["mae_eur_per_mwh"], "EUR/MWh"))
    warnings = [*system.warnings, *_shortfalls(system, records)]
    if with_pool and (untraded_mwh := records.books[-1].totals["untraded_mwh"][0]) > NOTICEABLE_MW:
        warnings.append(f"The market could not take {untraded_mwh:,.1f} MWh of the pool's schedule.")
    title = f"Power market: {system.title}"
    return StudyResults("market", title, tables, figures, headlines, sections(tables, real), warnings)


def _dispatch_mw(system: System, records: Records) -> dict[str, FloatArray]:
    """Feed-in is positive, and a row adds up to zero."""
    kinds = sorted({kind for books in records.books for kind in books.dispatch_mw})
    none = np.zeros(system.step_count)
    power_mw = {
        "load": -system.load_mw,
        "net import": -system.net_export_mw,
        "renewables": system.renewable_mw,
        "curtailed": -records.curtailed_mw,
        "unserved": records.unserved_mw,
        "imbalance": records.reserve["neg_called_mw"] - records.reserve["pos_called_mw"],
        **{kind: sum((books.dispatch_mw.get(kind, none) for books in records.books), none) for kind in kinds},
    }
    return {f"{name.replace(' ', '_')}_mw": values for name, values in power_mw.items()}


def _units(system: System, books: Sequence[Books], with_pool: bool) -> pd.DataFrame:
    plants, stores = system.plants, system.storages
    rows = [
        *zip(plants.name.tolist(), plants.owner.tolist(), plants.fuel.tolist(), plants.max_mw, strict=True),
        *(
            (name, owner, storage.KIND, mw)
            for name, owner, mw in zip(
                stores.name.tolist(), stores.owner.tolist(), stores.turbine_mw, strict=True
            )
        ),
        *[(pool.KIND, "FirmFlex", pool.KIND, np.nan)] * with_pool,
    ]
    units = pd.DataFrame(rows, columns=["name", "owner", "kind", "max_mw"])
    for name in thermal.TOTALS:
        units[name] = np.concatenate([own.totals.get(name, 0 * own.totals["spot_eur"]) for own in books])
    units["starts"] = units["starts"].astype(int)
    units["co2_t"] = units["fuel_mwh"] * [system.co2_t_per_mwh.get(kind, 0.0) for kind in units["kind"]]
    return units


def _figures(system: System, records: Records, units: pd.DataFrame) -> dict[str, Any]:
    served = records.unserved_mw <= TINY_MW
    return {
        "steps": system.step_count,
        "mean_price_eur_per_mwh": records.price.mean(),
        "mean_price_without_shortage_eur_per_mwh": records.price[served].mean() if served.any() else None,
        "price_deviation_eur_per_mwh": records.price.std(),
        "negative_price_hours": STEP_HOURS * np.count_nonzero(records.price < 0),
        "negative_residual_load_hours": STEP_HOURS * np.count_nonzero(system.residual_mw < 0),
        "shortage_hours": STEP_HOURS * np.count_nonzero(~served),
        "largest_shortage_mw": records.unserved_mw.max(),
        "unserved_mwh": STEP_HOURS * records.unserved_mw.sum(),
        "curtailed_mwh": STEP_HOURS * records.curtailed_mw.sum(),
        "co2_t": units["co2_t"].sum(),
        "energy_mwh": units.groupby("kind")["energy_mwh"].sum().to_dict(),
    }


def _shortfalls(system: System, records: Records) -> Iterator[str]:
    short_mw = {"Load": records.unserved_mw, "Heat demand": records.heat_unserved_mw}
    if wanted := system.reserve:
        short_mw |= {
            "The tender of positive reserve": wanted.pos_mw - records.reserve["pos_awarded_mw"],
            "The tender of negative reserve": wanted.neg_mw - records.reserve["neg_awarded_mw"],
            "The call for positive reserve": wanted.pos_called_mw - records.reserve["pos_called_mw"],
            "The call for negative reserve": wanted.neg_called_mw - records.reserve["neg_called_mw"],
        }
    for what, missing_mw in short_mw.items():
        if steps := np.count_nonzero(missing_mw > NOTICEABLE_MW):
            yield f"{what} is not met for {STEP_HOURS * steps:,g} h, by up to {missing_mw.max():,.1f} MW."
