"""Make the keys, certificates and Mosquitto access rules for a deployment.

Run it again on the same folder to add, renew or remove members. The authority is never replaced.
"""

import argparse
from pathlib import Path

from firmflex.errors import Problem, refuse
from firmflex.extras import require

MOST_CONTAINERS, MOST_DAYS = 10_000, 3650
_MOST_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument

    def add_list(option: str, about: str, metavar: str = "NAME") -> None:
        add(option, nargs="+", action="extend", default=[], metavar=metavar, help=about)

    add("folder", metavar="DIR", type=Path, help="the deployment's folder")
    add_list("--hosts", "names and addresses by which the broker is reached (localhost, 127.0.0.1)", "HOST")
    add("--port", type=int, help="the broker's port (8883); a new one rewrites mosquitto.conf")
    add("--network", metavar="NAME", help="as for `firmflex container` (default)")
    add_list("--devices", "device containers, which may write to aggregators only")
    about = "device containers that play a scenario: devices-1 to devices-N"
    add("--containers", type=int, default=0, metavar="N", help=about)
    about = "let those write to each other, as more than one level of sub-aggregators needs"
    add("--tree", action="store_true", help=about)
    add_list("--aggregators", "aggregators besides the one named aggregator")
    add_list("--observers", "members that may listen to the aggregators' traffic, and write nothing")
    add("--passwords", action="store_true", help="log members in by password, not by client certificate")
    add_list("--renew", "members, or broker, that get new credentials")
    add_list("--remove", "members that lose all rights")
    add("--days", type=int, default=825, metavar="N", help="how long new certificates last (%(default)s)")


def execute(arguments: argparse.Namespace) -> None:
    refuse(
        Problem(option, f"{value} is out of range", f"Give {least} to {most}")
        for option, value, least, most in (
            ("--port", arguments.port, 1, 65535),
            ("--containers", arguments.containers, 0, MOST_CONTAINERS),
            ("--days", arguments.days, 1, MOST_DAYS),
        )
        if value is not None and not least <= value <= most
    )
    require("cryptography", "live", "firmflex credentials")
    from firmflex.containers.credentials import BROKER, SETTINGS_FILE, Request, provide

    request = Request(**{name: getattr(arguments, name) for name in Request.__dataclass_fields__})
    issued = provide(arguments.folder, request)
    for folder in issued[:_MOST_SHOWN]:
        print(f"New credentials in {folder}")
    if len(issued) > _MOST_SHOWN:
        print(f"... and {len(issued) - _MOST_SHOWN:,} more.")
    print(
        f"In {arguments.folder / BROKER}, run `mosquitto -c {SETTINGS_FILE}`, or send a running one SIGHUP.\n"
        "Give each member its own folder alone, and --broker 'mqtts://HOST:PORT?credentials=FOLDER'."
    )
