"""Read a list of bids for an auction."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import Problem, refuse
from firmflex.files.ids import id_problems
from firmflex.files.numbers import NumberReader
from firmflex.files.table import Table, header_with, read_table

_COLUMNS = ("id", "power_mw", "price")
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
    refuse(table.missing(_COLUMNS))
    problems, numbers = id_problems(table), NumberReader(table)
    power_mw = numbers.column("power_mw", problems, unit="MW")
    price = numbers.column("price", problems, unit="EUR")
    problems += [
        Problem(table.place(row), f"power_mw is {power_mw[row]:g}", "Give a power of at least 0")
        for row in np.flatnonzero(power_mw < 0).tolist()
    ]
    if len(table) > 1 and table.columns["id"][-1].casefold().rstrip(":") in _TOTALS:
        problems.append(Problem(table.place(-1), "the last row is a total, not a bid", "Remove or rename it"))
    refuse(problems)
    return BidList([str(name) for name in table.columns["id"]], power_mw, price)
