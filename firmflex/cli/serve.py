"""Show a finished run, or follow a live pool, in the browser.

Off loopback the dashboard needs a token, from $FIRMFLEX_DASHBOARD_TOKEN.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

from firmflex.cli.container import BROKER_VARIABLE
from firmflex.cli.dashboard_options import add_listening, require_dashboard, until_stopped
from firmflex.errors import Problem, refuse
from firmflex.protocols.topics import NAME

if TYPE_CHECKING:
    from firmflex.web.dashboard.sources import Source

LIVE_OPTIONS = ("broker", "network", "aggregator", "scenario", "timezone")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="?", type=Path, metavar="RESULTS_DIR", help="a folder from run, demo or pool")
    add_listening(parser)
    add = parser.add_argument_group("following a live pool").add_argument
    add("--broker", metavar="URL", help=f"as mqtt://HOST:PORT; by default ${BROKER_VARIABLE}")
    add("--network", metavar="NAME", help="the deployment to follow; by default the newest on the broker")
    add("--aggregator", metavar="NAME", help="the aggregator's container (aggregator)")
    add("--scenario", type=Path, metavar="FILE", help="gives simulated devices their ids and types")
    add("--timezone", metavar="ZONE", help="for local times; by default the scenario's, or Europe/Berlin")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.results is None:
        arguments.broker = arguments.broker or os.environ.get(BROKER_VARIABLE)
    refuse(_problems(arguments))
    require_dashboard()
    from firmflex.web.dashboard.server import serving

    with serving(_source(arguments), arguments.host, arguments.port) as dashboard:
        until_stopped(dashboard)


def _source(arguments: argparse.Namespace) -> "Source":
    if arguments.results is not None:
        from firmflex.files.results_reader import ResultsFolder
        from firmflex.web.dashboard.sources import Finished

        return Finished(ResultsFolder(arguments.results).read)
    from firmflex.containers.layout import AGGREGATOR
    from firmflex.files.scenario import load_scenario
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.web.dashboard.listener import Listener

    broker = BrokerAddress.parse(arguments.broker)
    scenario = load_scenario(arguments.scenario) if arguments.scenario else None
    timezone = arguments.timezone or (scenario.horizon.timezone if scenario else "Europe/Berlin")
    return Listener(
        broker, timezone, scenario, arguments.network, arguments.aggregator or AGGREGATOR.container
    )


def _problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    if arguments.results is not None:
        for name in LIVE_OPTIONS:
            if getattr(arguments, name) is not None:
                yield Problem(f"--{name}", "it is for a live pool", "Leave out either it or RESULTS_DIR")
    elif not arguments.broker:
        yield Problem("serve", "there is nothing to show", "Name a results folder, or give --broker URL")
    for name in ("network", "aggregator"):
        if (given := getattr(arguments, name)) is not None and not NAME.fullmatch(given):
            yield Problem(f"--{name}", f"{given!r} is no name", "Use 1 to 64 letters, digits, - or _")
    if arguments.timezone is not None and arguments.timezone not in available_timezones():
        yield Problem("--timezone", f"{arguments.timezone!r} is unknown", "Give a name such as Europe/Berlin")
