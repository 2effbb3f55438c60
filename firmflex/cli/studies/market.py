"""Let power plants and stores bid into heat, reserve and spot markets, and so make the price.

FOLDER holds a power system's plants and series. Without it, a generated week runs.
"""

import argparse
from pathlib import Path

from firmflex.cli.console import progress_bar
from firmflex.cli.options import add_broker, add_out
from firmflex.cli.studies import finish
from firmflex.errors import InputError, Problem

_RULES = {
    "availability": "share of the plants' power that is available in midwinter",
    "summer_maintenance": "share of that which is out in midsummer",
    "assumed_heat": "share of their heat limit that plants give in midwinter, without a heat demand file",
    "start_cost_factor": "weight of start costs in bids",
    "markup": "share that plants add to their marginal cost",
    "part_load_loss": "share of efficiency lost toward no load",
    "renewable_bid_eur_per_mwh": "price below which renewables are curtailed",
    "power_lost_per_heat": "MW of power lost for each MW of heat",
}


def add_system(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER", help="a power system's CSV files")
    parser.add_argument("--start", metavar="DAY", help="the day on which its series begin, as 2019-01-01")
    add_out(parser)


def configure(parser: argparse.ArgumentParser) -> None:
    add_system(parser)
    add = parser.add_argument
    add("--heat", type=Path, metavar="FILE", help="heat demand in MW, a column for each district")
    add("--reserve", type=Path, metavar="FILE", help="reserve tendered and called, in MW")
    add("--retire", action="append", default=[], metavar="FUEL=MW", help="retire plants; may be repeated")
    add("--add", action="append", default=[], metavar="FUEL=MW", help="add plants; may be repeated")
    add("--wind-and-solar", type=float, default=1.0, metavar="X", help="multiply their feed-in")
    add("--pool", type=Path, metavar="SCENARIO", help="a scenario whose devices join the spot market")
    add("--pool-copies", type=float, default=1.0, metavar="N", help="how many such pools join (1)")
    add("--compare", type=Path, metavar="FILE", help="real prices to measure the error against")
    add("--agents", action="store_true", help="let each owner bid as an agent over MQTT, as --broker does")
    add_broker(parser)
    add = parser.add_argument_group("bidding rules").add_argument
    for name, about in _RULES.items():
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=about)
    add("--linear-ramps", action="store_true", help="sell the mean of a ramp over the step, not its end")
    add("--no-redispatch", action="store_true", help="keep each plant at its own award")


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.market import BiddingRules, study_market

    check_destination(arguments.out)
    given = {name: value for name in _RULES if (value := getattr(arguments, name)) is not None}
    with progress_bar("Bidding") as progress:
        results = study_market(
            arguments.folder,
            arguments.start,
            heat=arguments.heat,
            reserve=arguments.reserve,
            retire_mw=_by_fuel("--retire", arguments.retire),
            add_mw=_by_fuel("--add", arguments.add),
            wind_and_solar=arguments.wind_and_solar,
            pool=arguments.pool,
            pool_copies=arguments.pool_copies,
            compare=arguments.compare,
            rules=BiddingRules(
                **given, linear_ramps=arguments.linear_ramps, redispatch=not arguments.no_redispatch
            ),
            agents=arguments.agents,
            broker=arguments.broker,
            progress=progress,
        )
    finish(results, arguments.out)


def _by_fuel(option: str, given: list[str]) -> dict[str, float]:
    power_mw: dict[str, float] = {}
    for text in given:
        name, _, number = text.partition("=")
        if (fuel := name.strip().lower()) in power_mw:
            raise InputError(Problem(option, f"{fuel!r} is given twice", "Give each fuel once"))
        try:
            power_mw[fuel] = float(number)
        except ValueError:
            raise InputError(
                Problem(option, f"{text!r} is not FUEL=MW", "Write it as in lignite=4800")
            ) from None
    return power_mw
