"""Rehearse the grid operators' double-stroke test on a scenario's simulated devices.

The pool is called in full twice, for a quarter hour each with a rest between, and followed by the second.
"""

import argparse

from firmflex.cli.options import add_out, add_scenario
from firmflex.market.products import PRODUCT_KINDS


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    reserves = [name for name, kind in PRODUCT_KINDS.items() if kind.reserve]
    add = parser.add_argument
    add("--product", required=True, choices=reserves, metavar="NAME", help="one of %(choices)s")
    add("--start", required=True, metavar="TIME", help="local time, as 12:00 or 2025-05-01T12:00")
    add_out(parser)
    add("--power-kw", type=float, metavar="P", help="the power to test, if not the largest")
    add("--response-seconds", type=float, default=5.0, metavar="S", help="devices' time constant (5)")
    add("--tolerance", type=float, default=0.05, metavar="SHARE", help="of the tested power (0.05)")
    add("--full-activation-seconds", type=int, metavar="S", help="time allowed, if not the product's own")


def execute(arguments: argparse.Namespace) -> None:
    from dataclasses import fields

    from firmflex.cli.studies import finish
    from firmflex.files.scenario import load_scenario
    from firmflex.studies.prequalification import Trial, prequalify

    trial = Trial(**{field.name: getattr(arguments, field.name) for field in fields(Trial)})
    finish(prequalify(load_scenario(arguments.scenario), trial), arguments.out)
