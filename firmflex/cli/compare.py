"""Put the flexibility models side by side on one scenario.

It gives each device's figures, the products formed in each block, the time taken, and the share of offers
that break a limit when they are replayed.
"""

import argparse
from typing import TYPE_CHECKING

from firmflex.cli.console import progress_bar, say, warn
from firmflex.cli.model_option import MODEL_HELP
from firmflex.cli.options import add_method, add_out, add_scenario
from firmflex.errors import InputError, Problem

if TYPE_CHECKING:
    from pandas import DataFrame


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    about = f"{MODEL_HELP}; give it once for each to compare (all five)"
    parser.add_argument("--model", action="append", metavar="NAME", help=about)
    add_out(parser, "firmflex-compare")
    add_method(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.compare import compare
    from firmflex.studies.compare_page import overview
    from firmflex.studies.opentumflex import is_household

    if is_household(arguments.scenario):
        remedy = "Give a scenario's YAML file, or use `firmflex flex` for an OpenTUMFlex household"
        raise InputError(Problem(str(arguments.scenario), "this is not a scenario", remedy))
    check_destination(arguments.out)
    with progress_bar("Comparing") as progress:
        results = compare(arguments.scenario, arguments.model, method=arguments.method, progress=progress)
        results.write(arguments.out)
    warn(results.warnings)
    say(results.title)
    _print(overview(results.tables["comparison"]))
    say(f"Results are in {arguments.out}. Open {arguments.out / 'report.html'}")


def _print(table: "DataFrame") -> None:
    shown = table.assign(Firm=table["Firm"].map({True: "yes", False: "no"}))
    print(shown.to_string(index=False, na_rep="-", float_format="{:.2f}".format))
