"""Compare nine ways to charge a fleet behind one meter.

Each is billed for energy, peak demand, battery wear and cars that leave short.
"""

import argparse
from pathlib import Path

from firmflex.cli.console import progress_bar
from firmflex.cli.options import add_out
from firmflex.cli.studies import finish


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="the depot's YAML file; by default an example"
    )
    add_out(parser)
    parser.add_argument(
        "--strategy",
        action="append",
        metavar="NAME",
        help="uncontrolled, cheapest, earliest-limited, cheapest-limited, total-cost, pv, discharge, taper "
        "or ceiling; may be repeated; by default all",
    )


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.depot import study_depot

    check_destination(arguments.out)
    with progress_bar("Planning"):
        results = study_depot(arguments.file, arguments.strategy)
    finish(results, arguments.out)
