"""Describe each device's flexibility by one of five models.

SCENARIO may also be an input file of OpenTUMFlex (CSV or xlsx), or a folder that it saved, which gives its
offer tables in the comax and ALF layouts.
"""

import argparse

from firmflex.cli.console import progress_bar
from firmflex.cli.model_option import add_model
from firmflex.cli.options import add_out, add_scenario
from firmflex.cli.studies import finish


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_model(parser)
    add_out(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.flex import flex

    check_destination(arguments.out)
    with progress_bar("Describing"):
        results = flex(arguments.scenario, arguments.model)
    finish(results, arguments.out)
