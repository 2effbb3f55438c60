"""Shed and shift load against a power system's merit order, for the least system cost and for profit.

FOLDER is that of the market study. Without it, a generated week runs.
"""

import argparse
from pathlib import Path

from firmflex.cli.studies import finish
from firmflex.cli.studies.market import add_system

_TERMS = {
    "shift_hours": (int, "the longest shift (4)"),
    "energy_up_hours": (float, "the most energy consumed ahead, in hours of power (2)"),
    "energy_down_hours": (float, "the most energy put off, in hours of power (2)"),
    "levels": (int, "energy levels within the larger of those limits (40)"),
    "shift_eur_per_mwh": (float, "cost of each MWh moved, up or down (10)"),
    "tax_share": (float, "tax on price and levy (0)"),
    "added_levy_eur_per_mwh": (float, "a levy on added load that dropped load does not save (0)"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_system(parser)
    add = parser.add_argument
    add("--power-mw", type=float, nargs="+", metavar="P", help="portfolio sizes (10 100 1000 10000)")
    add("--segments", type=Path, metavar="FILE", help="load that can be shed, with columns such as steel@400")
    add("--profile", type=Path, metavar="FILE", help="series up_share, down_share and levy_eur_per_mwh")
    for name, (kind, about) in _TERMS.items():
        add(f"--{name.replace('_', '-')}", type=kind, metavar="X", help=about)
    add("--no-prolonging", action="store_true", help="never hand a shift to other members")


def execute(arguments: argparse.Namespace) -> None:
    from firmflex.files.results_folder import check_destination
    from firmflex.studies.load_shifting.strategies import ShiftingTerms
    from firmflex.studies.load_shifting.study import SIZES_MW, study_load_shifting

    check_destination(arguments.out)
    given = {name: value for name in _TERMS if (value := getattr(arguments, name)) is not None}
    results = study_load_shifting(
        arguments.folder,
        arguments.start,
        power_mw=arguments.power_mw or SIZES_MW,
        terms=ShiftingTerms(**given, prolonging=not arguments.no_prolonging),
        segments=arguments.segments,
        profile=arguments.profile,
    )
    finish(results, arguments.out)
