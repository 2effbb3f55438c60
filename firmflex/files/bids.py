"""Read a list of bids for an auction."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.ids import id_problems
from firmflex.files.numbers import NumberReader
from firmflex.files.table import Table, header_with, read_table
from firmflex.files.units import off_scale, unit_in

_COLUMNS = ("id", "power_mw", "price")
_PRICE_WITH_UNIT = re.compile(r"price(_eur)?(_per)?_mwh?((_per)?_h)?|price_eur")
_TOTALS = ("total", "sum", "grand total", "summe", "gesamt")


@dataclass(frozen=True, slots=True)
class BidList:
    """Bids in the order of their file."""

    ids: list[str]
    power_mw: FloatArray
    price: FloatArray


def read_bids(path: str | Path) -> BidList:
    """Read the columns `id`, `power_mw` and `price`, and ignore any others."""
    return bids_in(read_table(Path(path), f"the columns {', '.join(_COLUMNS)}", header_with(*_COLUMNS)))


def bids_in(table: Table) -> BidList:
    with_unit = [key for key in table.columns if _PRICE_WITH_UNIT.fullmatch(key)]
    price_key = with_unit[0] if len(with_unit) == 1 and "price" not in table.columns else "price"
    refuse(table.missing(("id", "power_mw", price_key)))
    if off_scale(stated := table.units.get(price_key) or unit_in(table.labels[price_key]), "EUR/MWh"):
        raise InputError(
            Problem(table.header_place, f"price is in {stated}", "Convert it to EUR for a MW or MWh")
        )
    problems, numbers = id_problems(table), NumberReader(table)
    power_mw = numbers.column("power_mw", problems, unit="MW")
    price = numbers.column(price_key, problems, unit="EUR")
    problems += [
        Problem(table.place(row), f"power_mw is {power_mw[row]:g}", "Give a power of at least 0")
        for row in np.flatnonzero(power_mw < 0).tolist()
    ]
    if len(table) > 1 and table.columns["id"][-1].casefold().rstrip(":") in _TOTALS:
        problems.append(Problem(table.place(-1), "the last row is a total, not a bid", "Remove or rename it"))
    refuse(problems)
    return BidList([str(name) for name in table.columns["id"]], power_mw, price)
