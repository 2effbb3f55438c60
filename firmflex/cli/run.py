"""Play a scenario's agents through every gate, delivery and settlement."""

import argparse
import sys

from firmflex.cli.console import progress_bar, show
from firmflex.cli.model_option import add_model
from firmflex.cli.options import add_broker, add_containers, add_format, add_method, add_out, add_scenario
from firmflex.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_out(parser)
    add_broker(parser)
    add_containers(parser)
    add_method(parser)
    add_model(parser)
    add_format(parser)
    about = "go on with the run that was interrupted in --out; without this, a run starts afresh"
    parser.add_argument("--resume", action="store_true", help=about)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.api import running
    from firmflex.containers.layout import usual_containers
    from firmflex.containers.run_journal import FOLDER
    from firmflex.files.results_folder import check_destination
    from firmflex.files.scenario import load_scenario

    check_destination(arguments.out, arguments.format)
    scenario = load_scenario(arguments.scenario)
    containers = usual_containers(scenario) if arguments.containers is None else arguments.containers
    choices = arguments.broker, containers, arguments.method, arguments.model
    try:
        with (
            progress_bar("Playing") as progress,
            running(scenario, *choices, progress, arguments.out, arguments.resume) as results,
        ):
            results.write(arguments.out, format=arguments.format)
    except BaseException as error:
        if not isinstance(error, InputError) and (arguments.out / FOLDER).is_dir():
            print("firmflex: the same command with --resume goes on from here.", file=sys.stderr)
        raise
    show(results, arguments.out)
