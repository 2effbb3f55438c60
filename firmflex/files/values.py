"""Read the keys of a YAML mapping by a table of settings."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import date, time
from pathlib import Path
from typing import Any

from firmflex.errors import InputError, Problem
from firmflex.files.choices import timezone_named
from firmflex.files.dates import parse_time
from firmflex.files.document import Node
from firmflex.files.names import choose_from, quoted
from firmflex.files.numbers import AmbiguousNumberError, parse_typed
from firmflex.files.settings import Setting, Type
from firmflex.files.source_keys import read_source
from firmflex.timeline import STEP_MINUTES

# Keys such as `x-battery` are the user's own, as a place for YAML anchors.
_OWN_KEYS = "x_"
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_settings(
    node: Node, settings: Sequence[Setting], folder: Path, problems: list[Problem]
) -> dict[str, Any]:
    """Each setting's value, or else its default. A faulty one adds to `problems` and is None."""
    if not isinstance(node.value, dict):
        keys = ", ".join(setting.name for setting in settings[:5])
        raise InputError(
            Problem(node.place, "keys with values are expected here", f"Give keys such as {keys}")
        )
    names = [setting.name for setting in settings]
    problems += [
        Problem(given.place, f"the key {quoted(key)} is unknown", choose_from(key, names))
        for key, given in node.value.items()
        if key not in names and not key.startswith(_OWN_KEYS)
    ]
    values: dict[str, Any] = dict.fromkeys(names)
    for setting in settings:
        given = node.value.get(setting.name)
        if given and not given.is_null:
            try:
                values[setting.name] = _convert(setting, given, folder)
            except InputError as error:
                problems += error.problems
        elif setting.required:
            problems.append(
                Problem((given or node).place, f"{setting.name} is missing", f"Give {setting.type}")
            )
        else:
            values[setting.name] = setting.default
    return values


def wanted(setting: Setting) -> str:
    """What a setting may hold, for a remedy."""
    limits = []
    if math.isfinite(setting.least):
        limits.append(f"{'above' if setting.above_least else 'at least'} {setting.least:g}")
    if math.isfinite(setting.most):
        limits.append(f"at most {setting.most:g}")
    if setting.multiple_of > 1:
        limits.append(f"a multiple of {setting.multiple_of}")
    return f"Give {setting.type}" + (f": {', '.join(limits)}" if limits else "")


def _convert(setting: Setting, node: Node, folder: Path) -> object:
    if (setting.type, type(node.value)) in ((Type.ROWS, list), (Type.MAPPING, dict)):
        return node
    if node.value in setting.words:
        return node.value
    if setting.type in (Type.FILE, Type.ROWS):
        return read_source(setting.name, node, folder, is_series=setting.type is Type.FILE)
    if not isinstance(node.value, str):
        shape = "a list" if isinstance(node.value, list) else "a mapping"
        raise InputError(Problem(node.place, f"{setting.name} is {shape}", wanted(setting)))
    try:
        value = _PARSERS[setting.type](node.value, setting)
    except AmbiguousNumberError as error:
        raise InputError(error.problem(node.place, setting.name)) from None
    if value is None:
        remedy = wanted(setting) + _EXAMPLES.get(setting.type, "")
        raise InputError(Problem(node.place, f"{setting.name} is {quoted(node.value)}", remedy))
    return value


def _date(text: str, _: Setting) -> date | None:
    readings = {parse_time(text, True), parse_time(text, False)}
    moments = [moment for moment in readings if moment]
    return moments[0].date() if len(moments) == 1 and moments[0].time() == time() else None


def _clock(text: str, _: Setting) -> time | None:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text)
    return time(int(found[1]), int(found[2])) if found and not int(found[2]) % STEP_MINUTES else None


def _within(value: float, setting: Setting) -> bool:
    return (
        value > setting.least if setting.above_least else value >= setting.least
    ) and value <= setting.most


def _number(text: str, setting: Setting) -> float | None:
    value = parse_typed(text, setting.unit)
    return value if value is not None and _within(value, setting) else None


def _whole(text: str, setting: Setting) -> int | None:
    # A float would round a long seed.
    value = int(text) if re.fullmatch(r"[0-9]{1,30}", text) else parse_typed(text, setting.unit)
    return (
        int(value)
        if value is not None and _within(value, setting) and not value % setting.multiple_of
        else None
    )


def _varying(text: str, setting: Setting) -> float | str | None:
    return text if parse_typed(text, setting.unit) is None else _number(text, setting)


_PARSERS: dict[Type, Callable[[str, Setting], object]] = {
    Type.DATE: _date,
    Type.TIMEZONE: lambda text, _: timezone_named(text),
    Type.CLOCK: _clock,
    Type.WHOLE: _whole,
    Type.NUMBER: _number,
    Type.FLAG: lambda text, setting: _FLAGS.get(text.lower()),
    Type.VARYING: _varying,
    Type.MAPPING: lambda text, setting: None,
}
_EXAMPLES = {Type.DATE: " as year-month-day, such as 2025-05-01", Type.TIMEZONE: ", such as Europe/Berlin"}
