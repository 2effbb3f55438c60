"""Bid lists, demands and the FCR overview of regelleistung.net, by product.

Capacity prices come in EUR/MW/h, also where the file gives them for a whole block.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files import tender_table
from firmflex.files.names import quoted
from firmflex.files.source import Sources
from firmflex.files.table import Table, read_tables
from firmflex.market.products import Product

COUNTRIES = {
    **{"austria": "AT", "belgium": "BE", "czech_republic": "CZ", "denmark": "DK", "france": "FR"},
    **{"germany": "DE", "netherlands": "NL", "slovenia": "SI", "switzerland": "CH"},
}
_Item = TypeVar("_Item")
_SIGNS = {"grid_to_provider": 1.0, "provider_to_grid": -1.0}
_DIRECTION = "energy_price_payment_direction"


@dataclass(frozen=True, slots=True)
class TenderBids:
    """The published bids for one product, in the order of their file.

    `price` is what the provider asks to be paid, so the merit order rises with it in both directions. An
    energy bid whose provider offers to pay is negative. `settled_price` is NaN unless the file gives it.
    """

    unit: str
    price: FloatArray
    offered_mw: FloatArray
    awarded_mw: FloatArray
    settled_price: FloatArray
    indivisible: BoolArray
    country: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class FcrResult:
    """One block of the joint FCR tender. The mappings go by country code, such as `DE`."""

    cross_border_price: float
    price: dict[str, float]
    demand_mw: dict[str, float]
    surplus_mw: dict[str, float]


def read_tender_bids(path: Sources) -> dict[Product, TenderBids]:
    """An anonymous list of capacity or energy bids. One that has both prices gives the capacity price."""
    return _of_each(path, _bids)


def _bids(table: Table) -> dict[Product, TenderBids]:
    price_key = _needed(
        table, "a list of bids", "offered_capacity_price", "capacity_price", "energy_price_eur"
    )
    refuse(table.missing(("offered_capacity_mw", "allocated_capacity_mw")))
    products, is_energy = tender_table.products(table), price_key.startswith("energy")
    price, offered, awarded = (
        tender_table.column(table, key, products, gaps=False)
        for key in (price_key, "offered_capacity_mw", "allocated_capacity_mw")
    )
    if is_energy:
        price = price * _payment_signs(table)
    settled = np.full(len(table), np.nan)
    if key := tender_table.starting_with(table, "settlementcapacity_price"):
        settled = tender_table.column(table, key, products)
    notes, countries = (table.columns.get(key, [""] * len(table)) for key in ("note", "country"))
    indivisible = np.array(["indivisible" in note.lower() for note in notes], dtype=bool)
    rows_of = defaultdict(list)
    for row, product in enumerate(products):
        rows_of[product].append(row)
    return {
        product: TenderBids(
            unit="EUR/MWh" if is_energy else "EUR/MW/h",
            price=price[rows],
            offered_mw=offered[rows],
            awarded_mw=awarded[rows],
            settled_price=settled[rows],
            indivisible=indivisible[rows],
            country=tuple(countries[row].upper() for row in rows),
        )
        for product, rows in rows_of.items()
    }


def read_tender_demand(path: Sources) -> dict[Product, float]:
    """The demand in MW of the whole tender, from a file of demands or an FCR overview."""
    return _of_each(path, _demands)


def _demands(table: Table) -> dict[Product, float]:
    table = tender_table.first_tender(table)
    keys = list(_by_country(table, "demand_mw").values())
    if "total_demand_mw" in table.columns or not keys:
        keys = [_needed(table, "a file of demands", "total_demand_mw")]
    products = tender_table.one_row_each(table)
    demands = [tender_table.column(table, key, products, gaps=len(keys) > 1) for key in keys]
    # A country that has not yet joined the tender has empty cells.
    refuse(
        Problem(table.place(row), "the demand is missing", "Give it in MW")
        for row in np.flatnonzero(np.isnan(demands).all(axis=0)).tolist()
    )
    return dict(zip(products, np.nansum(demands, axis=0).tolist(), strict=True))


def read_fcr_overview(path: Sources) -> dict[Product, FcrResult]:
    """The first tender of each block. A country without a value is left out of that mapping."""
    return _of_each(path, _fcr_results)


def _fcr_results(table: Table) -> dict[Product, FcrResult]:
    table = tender_table.first_tender(table)
    key = _needed(table, "the FCR result overview", "crossborder_settlementcapacity_price")
    products = tender_table.one_row_each(table)

    def by_country(ending: str) -> list[dict[str, float]]:
        keys = _by_country(table, ending)
        columns = {code: tender_table.column(table, key, products) for code, key in keys.items()}
        return [
            {code: float(values[row]) for code, values in columns.items() if not np.isnan(values[row])}
            for row in range(len(table))
        ]

    endings = ("settlementcapacity_price_eur_mw(_h)?", "demand_mw", "(deficit_surplus|import_export)_mw")
    rows = zip(tender_table.column(table, key, products).tolist(), *map(by_country, endings), strict=True)
    return {product: FcrResult(*row) for product, row in zip(products, rows, strict=True)}


def _of_each(path: Sources, read: Callable[[Table], dict[Product, _Item]]) -> dict[Product, _Item]:
    found: dict[Product, _Item] = {}
    for table in read_tables(path, tender_table.HEADER, tender_table.recognises):
        more = read(table)
        if again := next((product for product in more if product in found), None):
            cause = f"{again.name} of {tender_table.day_of(again)} is also in an earlier file"
            raise InputError(Problem(table.name, cause, "Keep each day in only one of the files"))
        found |= more
    return found


def _needed(table: Table, kind: str, *beginnings: str) -> str:
    if (key := tender_table.starting_with(table, *beginnings)) is None:
        cause = f"there is no column {' or '.join(beginnings).upper()}"
        raise InputError(Problem(table.header_place, cause, f"Give {kind}"))
    return key


def _by_country(table: Table, ending: str) -> dict[str, str]:
    found = (re.fullmatch(f"(?!crossborder|total)(.+)_{ending}", key) for key in table.columns)
    return {COUNTRIES.get(match[1], match[1].upper()): match[0] for match in found if match}


def _payment_signs(table: Table) -> FloatArray:
    refuse(table.missing([_DIRECTION]))
    cells = table.columns[_DIRECTION]
    refuse(
        Problem(
            table.place(row),
            f"the payment direction is {quoted(cell)}",
            f"Give {' or '.join(_SIGNS).upper()}",
        )
        for row, cell in enumerate(cells)
        if cell.lower() not in _SIGNS
    )
    return np.array([_SIGNS[cell.lower()] for cell in cells])
