"""Play a scenario's agents through every gate, delivery and settlement."""

import argparse

from firmflex.cli.console import progress_bar, show
from firmflex.cli.model_option import add_model
from firmflex.cli.options import add_broker, add_containers, add_format, add_method, add_out, add_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    add_broker(parser)
    add_containers(parser)
    add_method(parser)
    add_model(parser)
    add_format(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.api import run
    from firmflex.files.results_folder import check_destination

    check_destination(arguments.out, arguments.format)
    with progress_bar("Playing") as progress:
        results = run(
            arguments.scenario,
            broker=arguments.broker,
            containers=arguments.containers,
            method=arguments.method,
            model=arguments.model,
            progress=progress,
        )
        results.write(arguments.out, format=arguments.format)
    show(results, arguments.out)
