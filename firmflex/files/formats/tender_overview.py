"""The result overview of aFRR or mFRR capacity tenders, from regelleistung.net."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.formats.layout import Format, SeriesFile
from firmflex.files.names import quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import HOUR_SECONDS, Series, on_steps
from firmflex.files.table import Table
from firmflex.files.times import read_times

BLOCK_HOURS, BLOCKS = 4, 6
HEADER = (
    "the columns DATE_FROM, TYPE_OF_RESERVES and PRODUCT, as in the capacity overview of regelleistung.net"
)
_ZONE = ZoneInfo("Europe/Berlin")
_PRICE = "germany_marginal_capacity_price"
_PRODUCTS = {
    f"{direction}_{block * BLOCK_HOURS:02}_{(block + 1) * BLOCK_HOURS:02}": (direction, block)
    for direction in ("pos", "neg")
    for block in range(BLOCKS)
}


def _recognises(keys: Sequence[str]) -> bool:
    return {"date_from", "type_of_reserves", "product"} <= set(keys)


def marginal_prices(table: Table) -> dict[str, dict[date, FloatArray]]:
    """By product and day, Germany's marginal price of each block in EUR/MW/h, or NaN where there is none."""
    key = next((key for key in table.columns if key.startswith(_PRICE)), None)
    if key is None:
        cause = f"there is no column {_PRICE.upper()}"
        raise InputError(Problem(table.header_place, cause, "Use the capacity market's result overview"))
    problems: list[Problem] = []
    prices = NumberReader(table).column(key, problems, unit="EUR", gaps=True)
    per_block = re.search(r"_eur_mw$", key) is not None
    (days,) = read_times(table, table.columns["date_from"], consecutive=True)
    results: dict[str, dict[date, FloatArray]] = {}
    first_rows: dict[tuple[str, date, int], int] = {}
    for row, name in enumerate(table.columns["product"]):
        if name.lower() not in _PRODUCTS:
            cause = f"the product {quoted(name)} is not a four-hour block"
            problems.append(Problem(table.place(row), cause, "Keep only products such as POS_00_04"))
            continue
        (direction, block), day = _PRODUCTS[name.lower()], days[row].date()
        product = f"{table.columns['type_of_reserves'][row].lower()}_{direction}"
        if (first := first_rows.setdefault((product, day, block), row)) != row:
            cause = f"{name} of {day} is already given on line {table.lines[first]}"
            problems.append(Problem(table.place(row), cause, "Keep one row for each block"))
        hours = (_edge(day, block + 1) - _edge(day, block)) / HOUR_SECONDS if per_block else 1
        results.setdefault(product, {}).setdefault(day, np.full(BLOCKS, np.nan))[block] = prices[row] / hours
    refuse(problems)
    return {product: dict(sorted(by_day.items())) for product, by_day in results.items()}


def _edge(day: date, block: int) -> int:
    return int((datetime.combine(day, time(), _ZONE) + timedelta(hours=block * BLOCK_HOURS)).timestamp())


def _read(table: Table, _: tzinfo) -> SeriesFile:
    results = marginal_prices(table)

    def read(product: str) -> Series:
        edges = np.array([[_edge(day, block) for block in range(BLOCKS + 1)] for day in results[product]])
        prices = np.concatenate(list(results[product].values()))
        return on_steps(table.name, product, edges[:, :-1].ravel(), edges[:, 1:].ravel(), prices)

    labels = {product: product for product in results}
    only = next(iter(labels)) if len(labels) == 1 else None
    return SeriesFile(table.name, labels, read, dict.fromkeys(labels, "EUR/MW/h"), only)


TENDER_OVERVIEW = Format(_recognises, _read)
