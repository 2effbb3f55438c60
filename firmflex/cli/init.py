"""Write a commented starter scenario with a made-up fleet.

Beside it go its tables, and the JSON Schema that gives editors completion.
"""

import argparse
from dataclasses import replace
from datetime import date
from pathlib import Path

from firmflex.errors import Problem, refuse

MOST_DEVICES, MOST_DAYS = 1_000_000, 366
# A smaller fleet would rarely reach the markets' real minimum bid of 1 MW.
_DEVICES_FOR_REAL_BIDS = 400


def configure(parser: argparse.ArgumentParser) -> None:
    about = "where to write (default: the current folder)"
    parser.add_argument("folder", metavar="DIR", type=Path, nargs="?", default=Path(), help=about)
    parser.add_argument(
        "--devices", metavar="N", type=int, default=20, help="size of the fleet (%(default)s)"
    )
    about = "first day (%(default)s)"
    parser.add_argument("--start", metavar="YYYY-MM-DD", type=_day, default="2025-04-15", help=about)
    parser.add_argument("--days", metavar="N", type=int, default=1, help="number of days (%(default)s)")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="another seed gives another fleet")
    parser.add_argument("--force", action="store_true", help="replace files of the same names")


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a day such as 2025-05-01") from None


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.scenario_writer import SCENARIO_FILE
    from firmflex.files.starter import write_starter
    from firmflex.synthetic import demo_scenario
    from firmflex.timeline import FIRST_YEAR, LAST_YEAR

    refuse(
        Problem(option, f"{value} is out of range", f"Give {least} to {most}")
        for option, value, least, most in (
            ("--devices", arguments.devices, 1, MOST_DEVICES),
            ("--days", arguments.days, 1, MOST_DAYS),
            ("--start", arguments.start.year, FIRST_YEAR + 1, LAST_YEAR - 2),
            ("--seed", arguments.seed, 0, 2**63 - 1),
        )
        if not least <= value <= most
    )
    scenario = demo_scenario(arguments.devices, arguments.seed, arguments.start, arguments.days)
    if arguments.devices < _DEVICES_FOR_REAL_BIDS:
        markets = {name: replace(m, min_bid_kw=1.0, bid_step_kw=1.0) for name, m in scenario.markets.items()}
        scenario = replace(scenario, markets=markets)
    names = write_starter(scenario, arguments.folder, arguments.force)
    print(f"Wrote {', '.join(names)}.\nNext: firmflex check {arguments.folder / SCENARIO_FILE}")
