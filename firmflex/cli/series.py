"""Print a file of prices or other values as FirmFlex understands it.

The output is `time,value` CSV in UTC, one row for each quarter hour. Times without a value are left out
and named on standard error. In a scenario, each option is a key beside `file`.
"""

import argparse
import sys
from datetime import UTC
from pathlib import Path

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.choices import CHOICES, COLUMNS_MEANING, source_with
from firmflex.files.source import Source


def configure(parser: argparse.ArgumentParser) -> None:
    about = "a publisher's export, or a table with a time column; several make one series"
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help=about)
    for choice in CHOICES:
        is_switch = "true" in choice.options
        parser.add_argument(
            _option(choice.name),
            metavar="|".join(choice.options) or "NAME",
            nargs="?" if is_switch else None,
            const="true" if is_switch else None,
            help=choice.meaning[0].lower() + choice.meaning[1:],
        )
    about = COLUMNS_MEANING[0].lower() + COLUMNS_MEANING[1:] + "; may be repeated"
    parser.add_argument("--columns", metavar="NAME=LABEL", action="append", default=[], help=about)


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _source(arguments: argparse.Namespace) -> Source:
    refuse(
        Problem("--columns", f"{pair!r} has no =", "Write it like time=Messzeit")
        for pair in arguments.columns
        if "=" not in pair
    )
    given = {choice.name: text for choice in CHOICES if (text := getattr(arguments, choice.name)) is not None}
    return source_with(
        arguments.files, given, dict(pair.split("=", 1) for pair in arguments.columns), _option
    )


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.doubts import doubtful_zeros
    from firmflex.files.series import is_energy_price, read_series
    from firmflex.files.steps import describe
    from firmflex.timeline import start_of

    series = read_series(_source(arguments))
    warnings = doubtful_zeros(series) if is_energy_price(series) else []
    if gaps := series.gaps(series.span):
        cause = f"{series.label} has no value from {describe(gaps, UTC)}"
        if not len(series.steps):
            raise InputError(Problem(series.place, cause, "Choose another column, or fill in the values"))
        warnings.append(Problem(series.place, cause, "These times are left out"))
    for warning in warnings:
        print(f"firmflex: warning: {warning}", file=sys.stderr)
    print("time,value")
    rows = zip(series.steps.tolist(), series.values.tolist(), strict=True)
    sys.stdout.writelines(f"{start_of(step).isoformat()},{value + 0.0:.15g}\n" for step, value in rows)
