"""Play one day of a synthetic fleet on synthetic prices."""

import argparse
import math
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING
from urllib.parse import quote

from firmflex.cli.console import progress_bar, show
from firmflex.cli.dashboard_options import add_listening, require_dashboard, until_stopped
from firmflex.cli.options import add_broker, add_containers, add_out
from firmflex.errors import InputError, Problem

if TYPE_CHECKING:
    from firmflex.results import Results
    from firmflex.scenario import Scenario


def configure(parser: argparse.ArgumentParser) -> None:
    add_out(parser, default="demo-results")
    add_broker(parser)
    add_containers(parser)
    parser.add_argument("--watch", action="store_true", help="play slowly, and show the day in the dashboard")
    about = "with --watch: how long the day is drawn out (%(default)g)"
    parser.add_argument("--day-s", type=float, default=120.0, metavar="S", help=about)
    add_listening(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.synthetic import demo_scenario

    check_destination(arguments.out)
    if arguments.watch:
        _watch(arguments, demo_scenario())
    else:
        _play(arguments, demo_scenario(), arguments.broker)


def _play(
    arguments: argparse.Namespace, scenario: "Scenario", broker: str | None, day_s: float = 0.0
) -> "Results":
    from firmflex.api import run

    with progress_bar("Playing (the first run also compiles)") as progress:

        def paced(done: int, total: int) -> None:
            progress(done, total)
            # Between two appointments no agent has anything to do, so blocking their loop holds up nobody.
            time.sleep(day_s / total)

        results = run(scenario, broker=broker, containers=arguments.containers, progress=paced)
        results.write(arguments.out)
    show(results, arguments.out)
    return results


def _watch(arguments: argparse.Namespace, scenario: "Scenario") -> None:
    if not 0 <= arguments.day_s < math.inf:
        raise InputError(Problem("--day-s", f"it is {arguments.day_s:g}", "Give 0 or more seconds"))
    require_dashboard()
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.mqtt.broker import embedded_broker
    from firmflex.web.dashboard.listener import Listener
    from firmflex.web.dashboard.server import serving
    from firmflex.web.dashboard.sources import Finished

    with ExitStack() as stack:
        if (url := arguments.broker) is None:
            own = stack.enter_context(embedded_broker())
            url = f"mqtt://{own.username}:{quote(own.password or '', safe='')}@{own.host}:{own.port}"
        listener = Listener(BrokerAddress.parse(url), scenario.horizon.timezone, scenario)
        dashboard = stack.enter_context(serving(listener, arguments.host, arguments.port))
        dashboard.wait(until=listener.listening)
        print(f"Open {dashboard.url} to watch the day.", flush=True)
        outcome = _play(arguments, scenario, url, arguments.day_s)._outcome
        dashboard.show(Finished(lambda: outcome))
        until_stopped(dashboard)
