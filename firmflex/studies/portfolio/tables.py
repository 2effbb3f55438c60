"""The accounts and tables of one rolled portfolio."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.studies.output import local_times
from firmflex.studies.portfolio.model import DIRECTIONS, HOUR_STEPS, Portfolio, hourly
from firmflex.studies.portfolio.pools import Pool
from firmflex.studies.portfolio.rolling import Record, delivery_prices
from firmflex.studies.portfolio.single_cars import closest_fit

FIT_TOLERANCE_MW = 1e-4


def times(portfolio: Portfolio, hours: Sequence[int]) -> pd.DatetimeIndex:
    horizon = portfolio.horizon
    return local_times([horizon.steps.start + HOUR_STEPS * hour for hour in hours], horizon.timezone)


def dispatch_table(portfolio: Portfolio, record: Record) -> pd.DataFrame:
    """A row for each asset and hour. An asset earns the capacity price for the share that it holds."""
    hours, prices = range(portfolio.hour_count), delivery_prices(portfolio)
    paid = {
        (bid.lot.direction, hour): bid.lot.price for bid in record.bids if bid.won for hour in bid.lot.hours
    }
    parts = []
    for name, past in record.books.past.items():
        part = pd.DataFrame({"time": times(portfolio, hours), "asset": name})
        for column in ("power_mw", "heat_mw", "stored_mwh", "on"):
            part[column] = [getattr(operation, column) for operation in past]
        for side in DIRECTIONS:
            part[f"mfrr_{side}_mw"] = [operation.reserve_mw.get(side, 0.0) for operation in past]
            part[f"mfrr_{side}_eur"] = part[f"mfrr_{side}_mw"] * [
                paid.get((side, hour), 0.0) for hour in hours
            ]
        part["spot_eur"] = part["power_mw"] * prices
        part["cost_eur"] = [operation.cost_eur for operation in past]
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def positions_table(portfolio: Portfolio, record: Record, dispatch: pd.DataFrame) -> pd.DataFrame:
    hours, books = range(portfolio.hour_count), record.books

    def total(column: str) -> FloatArray:
        sums: FloatArray = dispatch[column].to_numpy(float).reshape(-1, len(hours)).sum(axis=0)
        return sums

    demand_mw, sold_mw = hourly(portfolio.demand_mw), np.array([books.sold_mw[hour] for hour in hours])
    awarded = {
        side: np.array([books.awarded_mw.get((side, hour), 0.0) for hour in hours]) for side in DIRECTIONS
    }
    columns = {
        "time": times(portfolio, hours),
        "day_ahead_eur_per_mwh": delivery_prices(portfolio),
        "demand_mw": demand_mw,
        "sold_mw": sold_mw,
        "imbalance_mw": total("power_mw") - demand_mw - sold_mw,
        **{f"mfrr_{side}_mw": awarded[side] for side in DIRECTIONS},
        "reserve_missing_mw": sum(awarded[side] - total(f"mfrr_{side}_mw") for side in DIRECTIONS),
        "heat_missing_mw": hourly(portfolio.heat_demand_mw) - total("heat_mw"),
    }
    return pd.DataFrame(columns)


def accounts(
    portfolio: Portfolio, pools: Sequence[Pool], dispatch: pd.DataFrame, positions: pd.DataFrame
) -> dict[str, float]:
    """Income is positive. The items before `margin_eur` add up to it."""
    is_pool = dispatch["asset"].isin([pool.name for pool in pools])
    price, imbalance = positions["day_ahead_eur_per_mwh"], positions["imbalance_mw"]
    items = {
        "day_ahead_eur": (price * positions["sold_mw"]).sum(),
        "imbalance_eur": (price * imbalance - portfolio.imbalance_spread_eur_per_mwh * imbalance.abs()).sum(),
        **{f"mfrr_{side}_eur": dispatch[f"mfrr_{side}_eur"].sum() for side in DIRECTIONS},
        "fuel_and_starts_eur": -dispatch["cost_eur"][~is_pool].sum(),
        "wear_eur": -dispatch["cost_eur"][is_pool].sum(),
    }
    return {**items, "margin_eur": sum(items.values()), "cars_margin_eur": _margin_eur(dispatch[is_pool])}


def _margin_eur(rows: pd.DataFrame) -> float:
    return float((rows["spot_eur"] + rows["mfrr_pos_eur"] + rows["mfrr_neg_eur"] - rows["cost_eur"]).sum())


def pool_row(portfolio: Portfolio, pool: Pool, rows: pd.DataFrame) -> dict[str, object]:
    """From the pool's own rows of the dispatch table."""
    capacity_mwh = portfolio.stays.capacity_kwh[pool.cars].sum() * portfolio.scale / 1000
    discharged_mwh, cars = rows["power_mw"].clip(lower=0).sum(), len(pool.cars) * portfolio.scale
    return {
        "pool": pool.name,
        "cars": cars,
        "capacity_mwh": capacity_mwh,
        "plugged_in_share": pool.capacity_mwh.mean() / capacity_mwh,
        "driving_mwh": pool.need_mwh,
        "elsewhere_mwh": pool.elsewhere_mwh,
        "discharged_mwh": discharged_mwh,
        "discharge_cycles": discharged_mwh / capacity_mwh,
        "spot_eur": rows["spot_eur"].sum(),
        **{f"mfrr_{side}_eur": rows[f"mfrr_{side}_eur"].sum() for side in DIRECTIONS},
        "wear_eur": -rows["cost_eur"].sum(),
        "margin_eur": _margin_eur(rows),
        "margin_eur_per_car": _margin_eur(rows) / cars,
    }


def fit_table(portfolio: Portfolio, pool: Pool, rows: pd.DataFrame) -> pd.DataFrame:
    reserve_mw = {side: rows[f"mfrr_{side}_mw"].to_numpy(float) for side in DIRECTIONS}
    misfit = closest_fit(portfolio, pool, rows["power_mw"].to_numpy(float), reserve_mw)
    faults = {
        "deviation_mw": misfit.power_mw,
        **{f"mfrr_{side}_missing_mw": mw for side, mw in misfit.reserve_mw.items()},
    }
    fits = abs(np.array(list(faults.values()))).max(axis=0) <= FIT_TOLERANCE_MW
    return rows[["time", "asset", "power_mw"]].assign(**faults, fits=fits)


def bids_table(portfolio: Portfolio, record: Record) -> pd.DataFrame:
    bids = record.bids
    columns = {
        "product": [f"mfrr_{bid.lot.direction}" for bid in bids],
        "start": times(portfolio, [bid.lot.hours.start for bid in bids]),
        "end": times(portfolio, [bid.lot.hours.stop for bid in bids]),
        "power_mw": np.array([bid.power_mw for bid in bids], dtype=float),
        "price": np.array([bid.lot.price for bid in bids], dtype=float),
        "awarded_mw": np.array([bid.power_mw * bid.won for bid in bids], dtype=float),
    }
    return pd.DataFrame(columns)


def curves_table(portfolio: Portfolio, record: Record) -> pd.DataFrame:
    hours = [hour for hour, (edges, _) in record.curves.items() for _ in edges]
    prices, sold_mw = np.hstack(list(record.curves.values()))
    return pd.DataFrame({"time": times(portfolio, hours), "price_eur_per_mwh": prices, "sold_mw": sold_mw})


def solves_table(record: Record) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, record.solves))
