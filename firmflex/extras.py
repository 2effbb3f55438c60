"""Libraries that only some users need."""

from importlib import import_module
from types import ModuleType

from firmflex.errors import InputError, Problem


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        remedy = f'In the FirmFlex folder, run: pip install ".[{extra}]"'
        raise InputError(Problem(purpose, f"it needs {error.name}, which is not installed", remedy)) from None
