"""Show what a real device reports and would offer. Writes nothing to it, and joins no pool."""

import argparse
import math
from functools import partial
from pathlib import Path

from firmflex.errors import InputError, Problem


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a device's YAML file")
    parser.add_argument("--dry-run", action="store_true", help="also show a whole day's setpoints")
    about = "let the dry run last 24 hours, and start each step from its own reading"
    parser.add_argument("--real-time", action="store_true", help=about)
    about = "day-ahead prices for the next 24 hours; by default 100 EUR/MWh throughout"
    parser.add_argument("--prices", type=Path, metavar="FILE", help=about)
    about = "how long to wait for the first readings (%(default)g)"
    parser.add_argument("--wait", type=float, default=60.0, metavar="SECONDS", help=about)


def execute(arguments: argparse.Namespace) -> None:
    import asyncio

    from firmflex.containers.device_config import load_device_config
    from firmflex.containers.probe import Probe

    if not 0 < arguments.wait < math.inf:
        raise InputError(Problem("--wait", f"it is {arguments.wait:g}", "Give seconds above 0"))
    config = load_device_config(arguments.config)

    async def look() -> None:
        probe = Probe(config, arguments.prices, partial(print, flush=True))
        async with probe.connector:
            await probe.show_readings(arguments.wait)
            await probe.show_offers()
            if arguments.dry_run or arguments.real_time:
                await probe.show_day(arguments.real_time)
        print("Nothing was written to the device.")

    asyncio.run(look())
