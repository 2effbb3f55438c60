"""Load what other packages add to FirmFlex."""

from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from firmflex.errors import InputError, Problem

_Added = TypeVar("_Added")


def with_plug_ins(
    group: str, built_in: Mapping[str, _Added], fault: Callable[[str, Any], str | None]
) -> dict[str, _Added]:
    """The built-in ones, and then those of an entry point group by name. None may take another's name.

    `fault` is given each name and what was loaded for it, and says what is wrong with that, if anything.
    """
    found, owners = dict(built_in), dict.fromkeys(built_in, "FirmFlex")
    for point in sorted(entry_points(group=group), key=lambda point: (point.name, point.value)):
        if point.name in owners:
            raise _refusal(point, f"{owners[point.name]} has one of that name already")
        found[point.name], owners[point.name] = load(point), _package(point)
        if cause := fault(point.name, found[point.name]):
            raise _refusal(point, cause)
    return found


def load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        raise _refusal(point, f"{point.value} cannot be loaded ({type(error).__name__}: {error})") from error


def _package(point: EntryPoint) -> str:
    return f"the package {point.dist.name}" if point.dist else "another package"


def _refusal(point: EntryPoint, cause: str) -> InputError:
    place = f"plug-in {point.name!r} in {point.group}"
    return InputError(Problem(place, cause, f"Mend or uninstall {_package(point)}"))
