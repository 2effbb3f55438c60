"""The part of `firmflex container` that runs a role day after day."""

import argparse
import logging
import os
import re
import signal
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from firmflex.errors import FirmFlexError, Problem
from firmflex.extras import require

if TYPE_CHECKING:
    from firmflex.containers.live.service import Service
    from firmflex.outcome import Outcome

DEFAULT_HTTP = "127.0.0.1:0"
MARKET_PATIENCE_S, AGGREGATOR_PATIENCE_S = 300.0, 10.0
MOST_AGGREGATOR_PATIENCE_S = 30.0
_HTTP = re.compile(r"(?:\[?([\w.:-]+?)\]?:)?(\d{1,5})", re.ASCII)
# The options of --live, each with the one role that takes it, if not all do.
_OPTIONS = {
    "http": None,
    "log_level": None,
    "speed": "market",
    "repeat": "market",
    "openadr": "market",
    "fee": "aggregator",
    "backup_largest": "aggregator",
    "failure_rate": "aggregator",
}
_log = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("day after day").add_argument
    add("--live", action="store_true", help="run on the wall clock, or a faster one, until stopped")
    about = "where /healthz, /readyz and /metrics are served (a free port on 127.0.0.1)"
    add("--http", metavar="[HOST:]PORT", help=about)
    add("--log-level", choices=("debug", "info", "warning", "error"), help="of the JSON log (info)")
    about = "for the market: start at the scenario's first day, and wait X times less; inf never waits"
    add("--speed", type=float, metavar="X", help=about)
    about = "for the market: use the scenario's days in turn, on any date"
    add("--repeat", action="store_true", default=None, help=about)
    about = "for the market: the config of an OpenADR server, whose events say what is called"
    add("--openadr", type=Path, metavar="FILE", help=about)
    add("--fee", type=float, metavar="SHARE", help="for the aggregator: its share of the gain (0)")
    about = "for the aggregator: hold enough on top of each bid to lose the largest device"
    add("--backup-largest", action="store_true", default=None, help=about)
    about = "for the aggregator: hold enough on top for devices that are out with this chance"
    add("--failure-rate", type=float, metavar="SHARE", help=about)


def unwanted(arguments: argparse.Namespace) -> Iterator[Problem]:
    for name, role in _OPTIONS.items():
        if getattr(arguments, name) is not None and not (arguments.live and role in (None, arguments.role)):
            cause = f"only the {role} takes it" if arguments.live else "it is an option of --live"
            yield Problem(f"--{name.replace('_', '-')}", cause, "Leave it out")


def problems(arguments: argparse.Namespace) -> Iterator[Problem]:
    role, files = arguments.role, len(arguments.files)
    if role == "aggregator" and files:
        yield Problem("FILE", "a live aggregator reads none", "Leave it out")
    if role == "market" and files != 1:
        yield Problem("FILE", f"there are {files}", "Give one scenario with the prices and markets")
    if role == "devices" and not files:
        yield Problem("FILE", "it is missing", "Give the config of each device")
    if arguments.speed is not None and not arguments.speed >= 1:
        yield Problem("--speed", f"it is {arguments.speed:g}", "Give 1 or more, or inf")
    for option, share, most in (("--fee", arguments.fee, 1), ("--failure-rate", arguments.failure_rate, 0.5)):
        if not 0 <= (share or 0) <= most:
            yield Problem(option, f"it is {share:g}", f"Give 0 to {most}")
    if not (found := _HTTP.fullmatch(arguments.http or DEFAULT_HTTP)) or int(found[2]) > 65535:
        yield Problem("--http", f"{arguments.http!r} is no address", "Give PORT or HOST:PORT")
    if arguments.containers is not None and role != "devices":
        yield Problem("--containers", f"a live {role} takes devices as they come", "Leave it out")
    elif arguments.containers is not None and arguments.index is None and not arguments.journal:
        yield Problem(
            "--containers", "a free name is found in the journal folder", "Add --journal or --index"
        )
    if arguments.wait_s is not None and role == "devices":
        yield Problem("--wait-s", "live devices never give up", "Leave it out")
    if role == "aggregator" and (arguments.wait_s or 0) > MOST_AGGREGATOR_PATIENCE_S:
        cause = "the pool could miss a gate while it waits that long"
        yield Problem("--wait-s", cause, f"Give {MOST_AGGREGATOR_PATIENCE_S:g} or less")


def execute(arguments: argparse.Namespace) -> None:
    before = {number: signal.signal(number, _stop_at_once) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        _serve(arguments)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop_at_once(*_: object) -> None:
    """For a role that is still starting, where the compiler might swallow an exception."""
    _log.info("Stopped.")
    os._exit(0)


def _serve(arguments: argparse.Namespace) -> None:
    require("prometheus_client", "live", "firmflex container --live")
    from firmflex.containers.live.logs import json_logs
    from firmflex.containers.live.service import Service

    found = _HTTP.fullmatch(arguments.http or DEFAULT_HTTP)
    assert found
    with json_logs(arguments.role, arguments.log_level or "info") as logs:
        service = Service(logs, (found[1] or "127.0.0.1", int(found[2])), arguments.journal)
        try:
            {"market": _market, "aggregator": _aggregator, "devices": _devices}[arguments.role](
                arguments, service
            )
        except FirmFlexError:
            raise
        except Exception:
            _log.exception("The container has failed.")
            raise SystemExit(1) from None
        _log.info("Stopped.")


def _market(arguments: argparse.Namespace, service: "Service") -> None:
    from firmflex.agents.market import MARKET
    from firmflex.containers.live.market import LiveMarket
    from firmflex.containers.live.openadr import load_ven_settings
    from firmflex.containers.live.prices import Prices
    from firmflex.files.results_folder import check_destination
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.results import Results

    def publish(outcome: "Outcome") -> None:
        results, day = Results(outcome), str(outcome.horizon.first_day)
        if arguments.out:
            results.write(arguments.out / day, format=arguments.format)
        names = ("reserve_mw_h", "requested_mwh", "shortfall_mwh", "profit_eur", "warnings")
        _log.info(
            "A day is settled.",
            extra={"fields": {"day": day} | {name: results.summary[name] for name in names}},
        )

    broker, prices = BrokerAddress.parse(arguments.broker), Prices(arguments.files[0], bool(arguments.repeat))
    if arguments.out:
        check_destination(arguments.out / str(prices.scenario.horizon.first_day), arguments.format)
    speed, patience_s = arguments.speed or 1.0, arguments.wait_s or MARKET_PATIENCE_S
    openadr = load_ven_settings(arguments.openadr) if arguments.openadr else None
    service.hide(openadr)
    market = partial(
        LiveMarket, prices=prices, speed=speed, patience_s=patience_s, publish=publish, openadr=openadr
    )
    service.run(broker, arguments.network or "default", MARKET.container, market)


def _aggregator(arguments: argparse.Namespace, service: "Service") -> None:
    from firmflex.aggregation.assemble import Method
    from firmflex.aggregation.backup import Backup
    from firmflex.containers.layout import AGGREGATOR
    from firmflex.containers.live.aggregator import LiveAggregator
    from firmflex.containers.live.warm_up import warm_up_aggregator
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.protocols.aggregator import Policy

    backup = Backup(bool(arguments.backup_largest), arguments.failure_rate or 0.0)
    policy = Policy(Method(arguments.method), fee=arguments.fee or 0.0, backup=backup)
    role = partial(LiveAggregator, policy=policy, patience_s=arguments.wait_s or AGGREGATOR_PATIENCE_S)
    broker, network = BrokerAddress.parse(arguments.broker), arguments.network or "default"
    service.run(broker, network, AGGREGATOR.container, role, partial(warm_up_aggregator, policy.method))


def _devices(arguments: argparse.Namespace, service: "Service") -> None:
    """Options take the place of what the configs say under `pool`."""
    from firmflex.containers.layout import device_container
    from firmflex.containers.live.configs import load_configs, shared_pool
    from firmflex.containers.live.devices import LiveDevices
    from firmflex.containers.live.service import free_name
    from firmflex.containers.live.warm_up import warm_up_device

    configs = load_configs(arguments.files)
    for config in configs:
        service.hide(config)
    with ExitStack() as stack:
        name = device_container(arguments.index - 1) if arguments.index else None
        if arguments.containers and not name:
            names = [device_container(index) for index in range(arguments.containers)]
            name = stack.enter_context(free_name(arguments.journal, names))
        pool = shared_pool(configs, arguments.broker, arguments.network, name)
        role = partial(LiveDevices, configs=configs, aggregator=pool.aggregator)
        service.run(pool.broker, pool.network, pool.container, role, warm_up_device)
