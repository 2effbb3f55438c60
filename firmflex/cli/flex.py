"""Describe each device's flexibility by one of five models.

SCENARIO may also be an input file of OpenTUMFlex (CSV or xlsx), or a folder that it saved, which gives its
offer tables in the comax and ALF layouts.
"""

import argparse
from datetime import date

from firmflex.cli.console import progress_bar
from firmflex.cli.model_option import add_model
from firmflex.cli.options import add_out, add_scenario
from firmflex.cli.studies import finish


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_model(parser)
    parser.set_defaults(model=None)
    add_out(parser)
    about = "the date of an OpenTUMFlex household's offers (2019-12-18)"
    parser.add_argument("--day", type=date.fromisoformat, metavar="YYYY-MM-DD", help=about)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.flex import flex

    check_destination(arguments.out)
    with progress_bar("Describing"):
        results = flex(arguments.scenario, arguments.model, day=arguments.day)
    finish(results, arguments.out)
