"""Validate a scenario with all its files, and show what was understood.

Nothing is played or written. Limits that a device cannot reach are listed as warnings.
"""

import argparse
import sys

from firmflex.cli.options import add_scenario

MOST_WARNINGS_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.cli.console import printable
    from firmflex.devices.fleet import build_fleet
    from firmflex.files.overview import overview
    from firmflex.files.scenario import load_scenario

    scenario = load_scenario(arguments.scenario)
    warnings = build_fleet(scenario.without_sites().devices, scenario.series, scenario.horizon).warnings
    for plan in scenario.portfolio().plans(scenario.day_ahead_eur_per_mwh):
        warnings += plan.warnings
    for line in overview(scenario):
        print(printable(line))
    for warning in warnings[:MOST_WARNINGS_SHOWN]:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    if (more := len(warnings) - MOST_WARNINGS_SHOWN) > 0:
        print(f"... and {more:,} more.", file=sys.stderr)
    print(f"\n{printable(str(arguments.scenario))} is valid.")
