"""Play one role: of a scenario that spreads over several machines, or with --live, day after day.

For a scenario, start the market, the aggregator and N device containers in any order, each with the same file
and broker. All end by themselves when the run is over, and the market writes the results. With --live the
market reads a scenario's prices, devices read their own configs, and the aggregator reads nothing.
"""

import argparse
import os
import signal
from collections.abc import Coroutine, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from firmflex.cli import container_live
from firmflex.cli.console import progress_bar, show
from firmflex.cli.options import add_format, add_method
from firmflex.errors import FirmFlexError, Problem, refuse
from firmflex.protocols.topics import NAME

BROKER_VARIABLE = "FIRMFLEX_BROKER"
MOST_CONTAINERS = 10_000
_Result = TypeVar("_Result")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "the scenario; for live devices, their configs"
    add("files", nargs="*", type=Path, metavar="FILE", help=about)
    add("--role", required=True, choices=("market", "aggregator", "devices"), help="the part to play")
    about = f"as mqtt://HOST:PORT; by default ${BROKER_VARIABLE}, which keeps a password out of process lists"
    add("--broker", metavar="URL", help=about)
    add("--containers", type=int, metavar="N", help="device containers in all (1)")
    add("--index", type=int, metavar="K", help="for devices: which container this is, from 1 to N")
    add("--out", type=Path, metavar="DIR", help="for the market: folder for the results")
    add_format(parser)
    add_method(parser)
    add("--network", metavar="NAME", help="keeps runs on one broker apart (default)")
    about = "how long to wait for a container that is missing or silent (300; a live aggregator: 10)"
    add("--wait-s", type=float, metavar="S", help=about)
    add("--journal", type=Path, metavar="DIR", help="keep commitments here, to carry on after a restart")
    container_live.add_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    arguments.broker = arguments.broker or os.environ.get(BROKER_VARIABLE)
    own = container_live.problems if arguments.live else _scenario_problems
    refuse([*_problems(arguments), *container_live.unwanted(arguments), *own(arguments)])
    (container_live.execute if arguments.live else _play_scenario)(arguments)


def _play_scenario(arguments: argparse.Namespace) -> None:
    from firmflex.aggregation.assemble import Method
    from firmflex.containers import single_role
    from firmflex.containers.layout import Layout
    from firmflex.containers.roll_call import Meeting
    from firmflex.files.results_folder import check_destination
    from firmflex.files.scenario import load_scenario
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.protocols.aggregator import Policy
    from firmflex.results import Results

    broker = BrokerAddress.parse(arguments.broker)
    if arguments.role == "market":
        check_destination(arguments.out, arguments.format)
    scenario = load_scenario(arguments.files[0])
    layout = Layout.of(scenario, arguments.containers or 1)
    terms = single_role.terms_of(scenario, layout)
    meeting = Meeting(
        broker, arguments.network or "default", terms, arguments.wait_s or 300.0, arguments.journal
    )
    if arguments.role == "aggregator":
        _play(single_role.play_aggregator(meeting, layout, Policy.of(scenario, Method(arguments.method))))
    elif arguments.role == "devices":
        _play(single_role.play_devices(meeting, scenario, layout, (arguments.index or 1) - 1))
    else:
        with progress_bar("Playing") as progress:
            results = Results(_play(single_role.play_market(meeting, scenario, layout, progress)))
            results.write(arguments.out, format=arguments.format)
        show(results, arguments.out)


def _problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    role, count, index = arguments.role, arguments.containers, arguments.index
    if not arguments.broker and not (arguments.live and role == "devices"):
        yield Problem("--broker", "no broker is named", f"Give mqtt://HOST:PORT here or in {BROKER_VARIABLE}")
    if count is not None and not 1 <= count <= MOST_CONTAINERS:
        yield Problem("--containers", f"it is {count}", f"Give a number from 1 to {MOST_CONTAINERS:,}")
    elif index is not None and not 1 <= index <= (
        most := count or (MOST_CONTAINERS if arguments.live else 1)
    ):
        yield Problem("--index", f"it is {index}", f"Give a number from 1 to {most}, as --containers says")
    if role != "devices" and index is not None:
        yield Problem("--index", f"there is only one {role}", "Leave it out")
    if role != "market" and arguments.out is not None:
        yield Problem("--out", "only the market writes results", "Leave it out")
    if role != "aggregator" and arguments.method != "optimal":
        yield Problem("--method", "only the aggregator assembles products", "Give it to that role")
    if arguments.network is not None and not NAME.fullmatch(arguments.network):
        yield Problem("--network", f"{arguments.network!r} is no name", "Use 1 to 64 letters, digits, - or _")
    if arguments.wait_s is not None and not arguments.wait_s >= 1:
        yield Problem("--wait-s", f"it is {arguments.wait_s:g}", "Give at least 1")


def _scenario_problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    if len(arguments.files) != 1:
        yield Problem("FILE", f"there are {len(arguments.files)}", "Give one scenario, or add --live")
    if arguments.role == "devices" and arguments.index is None and (count := arguments.containers or 1) > 1:
        yield Problem("--index", "it is missing", f"Give a number from 1 to {count}, as --containers says")
    if arguments.role == "market" and arguments.out is None:
        yield Problem("--out", "the market writes the results", "Name a folder for them")


def _play(role: Coroutine[Any, Any, _Result]) -> _Result:
    """On SIGTERM, as on Ctrl-C, the role still tells the others that it leaves."""
    import asyncio

    async def until_terminated() -> _Result:
        task = asyncio.create_task(role)
        with suppress(NotImplementedError):  # Windows
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        return await task

    try:
        return asyncio.run(until_terminated())
    except asyncio.CancelledError:
        raise FirmFlexError("terminated.") from None
