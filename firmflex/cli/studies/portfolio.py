"""Bid pools of cars, CHP plants and boilers into mFRR and day-ahead.

It rolls a two-stage stochastic programme from day to day, and needs the extra pyomo.
"""

import argparse
from pathlib import Path

from firmflex.cli.console import progress_bar
from firmflex.cli.options import add_out
from firmflex.cli.studies import finish


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="the portfolio's YAML file; by default an example"
    )
    add_out(parser)
    parser.add_argument(
        "--view",
        action="append",
        choices=("scenarios", "mean", "foresight"),
        help="what the bidder knows of prices; may be repeated; by default all",
    )


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.portfolio import study_portfolio

    check_destination(arguments.out)
    with progress_bar("Bidding") as progress:
        results = study_portfolio(arguments.file, arguments.view, progress=progress)
    finish(results, arguments.out)
