"""Clear an auction for one product.

Reads a CSV file of bids and prints id,awarded_mw,price_paid in the same order. The cheapest bid goes first;
on a tie the larger one, then the earlier one. The last bid needed may win in part.
"""

import argparse
import csv
import math
import sys
from pathlib import Path

from firmflex.errors import InputError, Problem


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bids", type=Path, metavar="BIDS", help="CSV file with the columns id, power_mw, price"
    )
    parser.add_argument("--demand-mw", type=float, required=True, metavar="X", help="the power to buy")
    parser.add_argument(
        "--pricing",
        choices=("pay-as-bid", "pay-as-cleared"),
        required=True,
        help="pay each winner its own price, or all of them the highest price that wins",
    )


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.bids import read_bids
    from firmflex.market.auction import clear
    from firmflex.market.products import Pricing

    demand_mw = arguments.demand_mw
    if not 0 <= demand_mw < math.inf:
        raise InputError(Problem("--demand-mw", f"it is {demand_mw:g}", "Give a finite number, 0 or more"))
    bids = read_bids(arguments.bids)
    clearing = clear(bids.power_mw, bids.price, demand_mw, Pricing(arguments.pricing))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("id", "awarded_mw", "price_paid"))
    awarded_mw = (_plain(round(power_mw, 9)) for power_mw in clearing.awarded_mw.tolist())
    writer.writerows(zip(bids.ids, awarded_mw, map(_plain, clearing.price_paid.tolist()), strict=True))
    if (short_mw := round(demand_mw - math.fsum(clearing.awarded_mw), 6)) > 0:
        print(f"firmflex: the bids leave {_plain(short_mw)} MW of the demand uncovered.", file=sys.stderr)


def _plain(number: float) -> str:
    """The shortest text that reads back as the number, with no minus sign on zero."""
    return repr(number + 0.0).removesuffix(".0")
