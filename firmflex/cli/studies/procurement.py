"""Work out what flexible units save a grid operator on secondary reserve.

It buys reserve and calls energy with hindsight, under Swiss or German rules.
"""

import argparse
from pathlib import Path

from firmflex.cli.console import progress_bar
from firmflex.cli.options import add_out
from firmflex.cli.studies import finish


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="the study's YAML file; by default an example"
    )
    add_out(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.procurement import study_procurement

    check_destination(arguments.out)
    with progress_bar("Buying"):
        results = study_procurement(arguments.file)
    finish(results, arguments.out)
