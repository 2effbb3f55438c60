"""Print a file of prices or other values as FirmFlex understands it.

The output is `time,value` CSV in UTC, one row for each quarter hour. Times without a value are left out
and named on standard error.
"""

import argparse
import sys
from datetime import UTC
from zoneinfo import ZoneInfo

from firmflex.errors import InputError, Problem


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a publisher's export, or a table with a time column")
    parser.add_argument(
        "--column", metavar="NAME", help="default: the German day-ahead price, or the file's only series"
    )
    parser.add_argument(
        "--timezone",
        metavar="ZONE",
        default="Europe/Berlin",
        help="zone of times without an offset (default: %(default)s)",
    )


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.series import read_series
    from firmflex.files.steps import describe
    from firmflex.timeline import start_of

    try:
        ZoneInfo(arguments.timezone)
    except (KeyError, ValueError, OSError):
        cause = f"{arguments.timezone!r} is not a time zone"
        raise InputError(Problem("--timezone", cause, "Give a name such as Europe/Berlin")) from None
    series = read_series(arguments.file, arguments.column, arguments.timezone)
    if gaps := series.gaps(series.span):
        cause = f"{series.label} has no value from {describe(gaps, UTC)}"
        if not len(series.steps):
            raise InputError(Problem(series.place, cause, "Choose another column, or fill in the values"))
        print(
            f"firmflex: warning: {Problem(series.place, cause, 'These times are left out')}", file=sys.stderr
        )
    print("time,value")
    rows = zip(series.steps.tolist(), series.values.tolist(), strict=True)
    sys.stdout.writelines(f"{start_of(step).isoformat()},{value + 0.0:.15g}\n" for step, value in rows)
