"""FirmFlex, an open virtual power plant. The names in `__all__` are its public API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firmflex.api import pool, run
    from firmflex.errors import FirmFlexError, InputError
    from firmflex.files.scenario import load_scenario
    from firmflex.results import Results
    from firmflex.scenario import Scenario
    from firmflex.studies.backtest import backtest
    from firmflex.studies.compare import compare
    from firmflex.studies.depot import study_depot
    from firmflex.studies.flex import flex
    from firmflex.studies.load_shifting import ShiftingTerms, study_load_shifting
    from firmflex.studies.market import BiddingRules, study_market
    from firmflex.studies.output import StudyResults
    from firmflex.studies.portfolio import study_portfolio
    from firmflex.studies.procurement import study_procurement
    from firmflex.synthetic import demo_scenario

__all__ = [
    "BiddingRules",
    "FirmFlexError",
    "InputError",
    "Results",
    "Scenario",
    "ShiftingTerms",
    "StudyResults",
    "backtest",
    "compare",
    "demo_scenario",
    "flex",
    "load_scenario",
    "pool",
    "run",
    "study_depot",
    "study_load_shifting",
    "study_market",
    "study_portfolio",
    "study_procurement",
]

# Each name is imported when it is first used, so that `firmflex --help` loads no heavy library.
_HOMES = {
    "BiddingRules": "studies.market",
    "FirmFlexError": "errors",
    "InputError": "errors",
    "Results": "results",
    "Scenario": "scenario",
    "ShiftingTerms": "studies.load_shifting",
    "StudyResults": "studies.output",
    "backtest": "studies.backtest",
    "compare": "studies.compare",
    "demo_scenario": "synthetic",
    "flex": "studies.flex",
    "load_scenario": "files.scenario",
    "pool": "api",
    "run": "api",
    "study_depot": "studies.depot",
    "study_load_shifting": "studies.load_shifting",
    "study_market": "studies.market",
    "study_portfolio": "studies.portfolio",
    "study_procurement": "studies.procurement",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'firmflex' has no attribute {name!r}")
    found = getattr(import_module(f"firmflex.{_HOMES[name]}"), name)
    if not isinstance(found, type):
        from firmflex.arguments import checked

        found = checked(found)
        # Pickle finds a function by its module, as when it is sent to another process.
        found.__module__ = __name__
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return __all__
