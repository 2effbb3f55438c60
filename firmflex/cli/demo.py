"""Play one day of a synthetic fleet on synthetic prices."""

import argparse

from firmflex.cli.console import progress_bar, show
from firmflex.cli.options import add_broker, add_containers, add_out


def configure(parser: argparse.ArgumentParser) -> None:
    add_out(parser, default="demo-results")
    add_broker(parser)
    add_containers(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.api import run
    from firmflex.files.results_folder import check_destination
    from firmflex.synthetic import demo_scenario

    check_destination(arguments.out)
    with progress_bar("Playing (the first run also compiles)") as progress:
        results = run(
            demo_scenario(), broker=arguments.broker, containers=arguments.containers, progress=progress
        )
        results.write(arguments.out)
    show(results, arguments.out)
