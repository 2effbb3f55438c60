"""Play a scenario's agents through every gate, delivery and settlement."""

import argparse

from firmflex.cli.console import progress_bar, show
from firmflex.cli.options import add_broker, add_method, add_out, add_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    add_broker(parser)
    add_method(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.api import run
    from firmflex.files.results_folder import check_destination

    check_destination(arguments.out)
    with progress_bar("Playing") as progress:
        results = run(arguments.scenario, broker=arguments.broker, method=arguments.method, progress=progress)
        results.write(arguments.out)
    show(results, arguments.out)
