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
    from firmflex.studies.flex import flex
    from firmflex.synthetic import demo_scenario

__all__ = [
    "FirmFlexError",
    "InputError",
    "Results",
    "Scenario",
    "backtest",
    "compare",
    "demo_scenario",
    "flex",
    "load_scenario",
    "pool",
    "run",
]

# Each name is imported when it is first used, so that `firmflex --help` loads no heavy library.
_HOMES = {
    "FirmFlexError": "errors",
    "InputError": "errors",
    "Results": "results",
    "Scenario": "scenario",
    "backtest": "studies.backtest",
    "compare": "studies.compare",
    "demo_scenario": "synthetic",
    "flex": "studies.flex",
    "load_scenario": "files.scenario",
    "pool": "api",
    "run": "api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'firmflex' has no attribute {name!r}")
    return getattr(import_module(f"firmflex.{_HOMES[name]}"), name)
