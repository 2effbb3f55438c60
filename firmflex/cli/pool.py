"""Assemble one product from a scenario's spot-optimal schedules.

It runs in process, rounds no size, and writes the product as one fully awarded bid.
"""

import argparse

from firmflex.cli.console import progress_bar, show
from firmflex.cli.model_option import add_model
from firmflex.cli.options import add_format, add_method, add_out, add_scenario
from firmflex.market.products import PRODUCT_KINDS


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--product", required=True, choices=PRODUCT_KINDS, metavar="NAME", help="one of %(choices)s"
    )
    parser.add_argument(
        "--start", required=True, metavar="TIME", help="local time, as 12:00 or 2025-05-01T12:00"
    )
    add_out(parser)
    parser.add_argument("--minutes", type=int, metavar="M", help="length, if not the product's usual one")
    parser.add_argument(
        "--power-kw", type=float, metavar="P", help="the cheapest of this size, not the largest"
    )
    add_method(parser)
    add_model(parser)
    add_format(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.api import pool
    from firmflex.files.results_folder import check_destination

    check_destination(arguments.out, arguments.format)
    with progress_bar("Assembling"):
        results = pool(
            arguments.scenario,
            arguments.product,
            arguments.start,
            minutes=arguments.minutes,
            power_kw=arguments.power_kw,
            method=arguments.method,
            model=arguments.model,
        )
        results.write(arguments.out, format=arguments.format)
    show(results, arguments.out)
