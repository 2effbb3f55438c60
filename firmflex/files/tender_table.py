"""What all tables of regelleistung.net share: each row belongs to one product on one German day."""

import re
from collections.abc import Sequence
from datetime import date, time, timedelta

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import Problem, refuse
from firmflex.files.names import key_of, quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.table import Table
from firmflex.files.times import read_times
from firmflex.market.products import Product
from firmflex.timeline import Horizon

HEADER = "the columns DATE_FROM, TYPE_OF_RESERVES and PRODUCT, as in the files of regelleistung.net"
_KEYS = (("date_from", "delivery_date"), ("type_of_reserves", "product_type"), ("product", "productname"))
_RESERVES = ("fcr", "afrr", "mfrr")
_NAME = re.compile(r"(negpos|pos|neg)_(?:([01]\d|2[0-3])_([01]\d|2[0-4])|(\d{3}))", re.ASCII)


def recognises(keys: Sequence[str]) -> bool:
    return all(not set(names).isdisjoint(keys) for names in _KEYS)


def products(table: Table) -> list[Product]:
    """Each row's product, such as `fcr` or `afrr_neg` over the steps of its block or quarter hour."""
    dates, kinds, names = (table.columns[table.first_of(*keys) or keys[0]] for keys in _KEYS)
    (days,) = read_times(table, dates, consecutive=True)
    rows = list(zip(days, kinds, names, strict=True))
    known = {row: _product(row[0].date(), key_of(row[1]), key_of(row[2])) for row in set(rows)}
    remedy = "Keep only FCR, aFRR and mFRR, with products such as POS_00_04, NEGPOS_00_04 or NEG_001"
    refuse(
        Problem(table.place(at), f"{quoted(' '.join(row[1:]))} is not a product of {row[0]:%Y-%m-%d}", remedy)
        for at, row in enumerate(rows)
        if known[row] is None
    )
    return [product for row in rows if (product := known[row])]


def _product(day: date, kind: str, name: str) -> Product | None:
    if kind not in _RESERVES or not (parts := _NAME.fullmatch(name)):
        return None
    direction, first_hour, last_hour, quarter = parts.groups()
    horizon = Horizon(day)
    if quarter:
        # Quarter hours are counted as they pass, so a day has 92, 96 or 100 of them.
        steps = horizon.steps[int(quarter) - 1 : int(quarter)]
    else:
        edges = (divmod(int(hour), 24) for hour in (first_hour, last_hour))
        steps = range(*(horizon.step(day + timedelta(days), time(hour)) for days, hour in edges))
    return Product(kind if direction == "negpos" else f"{kind}_{direction}", steps) if steps else None


def first_tender(table: Table) -> Table:
    """Without the rows of second tenders, which only make up for a shortfall."""
    if (key := table.first_of("tender_number", "round")) is None:
        return table
    return table.only([row for row, cell in enumerate(table.columns[key]) if cell not in ("2", "3")])


def one_row_each(table: Table) -> list[Product]:
    """The `products` of a table that may give each only once."""
    found, first_rows = products(table), dict[Product, int]()
    names = table.columns[table.first_of(*_KEYS[2]) or ""]
    refuse(
        Problem(
            table.place(row),
            f"{names[row]} of {day_of(product)} is already given on line {table.lines[first]}",
            "Keep one row for each block",
        )
        for row, product in enumerate(found)
        if (first := first_rows.setdefault(product, row)) != row
    )
    return found


def day_of(product: Product) -> date:
    return Horizon(date.min).local(product.steps.start).date()


def column(table: Table, key: str, rows: Sequence[Product], gaps: bool = True) -> FloatArray:
    """A column's numbers. A capacity price for a whole block is divided by the block's hours."""
    problems: list[Problem] = []
    values = NumberReader(table).column(key, problems, unit="EUR" if "price" in key else "MW", gaps=gaps)
    refuse(problems)
    return values / np.array([product.hours for product in rows]) if key.endswith("_eur_mw") else values


def starting_with(table: Table, *beginnings: str) -> str | None:
    """The key of the column with the first of these beginnings that any has."""
    return next((key for start in beginnings for key in table.columns if key.startswith(start)), None)
