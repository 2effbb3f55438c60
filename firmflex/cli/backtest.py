"""Play scenarios over months, against no control, spot trading alone and a central optimum."""

import argparse
from datetime import date
from pathlib import Path

from firmflex.cli.console import progress_bar
from firmflex.cli.options import add_out
from firmflex.cli.studies import finish


def _period(text: str) -> tuple[date, date]:
    first, _, last = text.partition(":")
    try:
        return date.fromisoformat(first), date.fromisoformat(last)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2025-01-01:2025-03-31") from None


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, nargs="+", metavar="SCENARIO", help="a scenario's YAML file")
    add_out(parser)
    about = "play only these days, apart from all others; may be repeated"
    parser.add_argument("--period", type=_period, action="append", metavar="FIRST:LAST", help=about)
    for option, default, about in (
        ("--window-days", 7, "days that are played in one piece"),
        ("--optimum-days", 2, "days on which the central optimum is solved; 0 leaves it out"),
        ("--optimum-devices", 50, "devices for which it is solved"),
    ):
        parser.add_argument(option, type=int, default=default, metavar="N", help=f"{about} (%(default)s)")
    about = "time limit of each central solve (%(default)s)"
    parser.add_argument("--time-limit-s", type=float, default=60, metavar="S", help=about)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes to use; by default one a core")
    where.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler to use, as tcp://HOST:PORT")


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.flexibility.compiled import cores
    from firmflex.studies.backtest import backtest

    check_destination(arguments.out)
    with progress_bar("Playing") as progress:
        results = backtest(
            arguments.scenario,
            periods=arguments.period or (),
            window_days=arguments.window_days,
            optimum_days=arguments.optimum_days,
            optimum_devices=arguments.optimum_devices,
            time_limit_s=arguments.time_limit_s,
            workers=cores() if arguments.workers is None else arguments.workers,
            dask=arguments.dask,
            progress=progress,
        )
    finish(results, arguments.out)
