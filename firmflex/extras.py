"""Libraries that only some users need."""

import shlex
import sys
from importlib import import_module
from types import ModuleType

from firmflex.errors import InputError, Problem


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        remedy = f'In the FirmFlex folder, run `pip install ".[{extra}]"`'
        if libraries := _libraries(extra):
            # Whoever installed a wheel or a git URL has no such folder.
            remedy += f", or anywhere `{shlex.join([sys.executable, '-m', 'pip', 'install', *libraries])}`"
        raise InputError(Problem(purpose, f"it needs {error.name}, which is not installed", remedy)) from None


def _libraries(extra: str) -> list[str]:
    from importlib.metadata import distributions

    declared = [line for own in distributions(name="firmflex") for line in own.requires or ()]
    parts = (line.replace('"', "'").partition(";") for line in dict.fromkeys(declared))
    return [library.strip() for library, _, marker in parts if f"extra == '{extra}'" in marker]
