"""Read a YAML mapping into a dataclass, by the types of its fields.

A field's metadata may give `least` and `most`, or mark it as `secret`. The class refuses a combination of
values by raising `ValueError(cause, remedy)`.
"""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from datetime import time
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.document import Node
from firmflex.files.names import choose_from, quoted
from firmflex.files.numbers import AmbiguousNumberError, parse_typed

Record = TypeVar("Record")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def read_record(kind: type[Record], node: Node, folder: Path, name: str) -> Record:
    """Paths are relative to `folder`. A field of type `Node` is passed on unread."""
    record: Record = _Reader(folder).read(kind, node, name, {})
    return record


def checked(place: str, check: Callable[[], Record]) -> Record:
    try:
        return check()
    except ValueError as error:
        raise InputError(Problem(place, *map(str, error.args[:2]))) from None


def _whole(text: str) -> int | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,20}", text) else None


def _number(text: str) -> float | None:
    return parse_typed(text, "") if (whole := _whole(text)) is None else float(whole)


def _time(text: str) -> time | None:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text)
    return time(int(found[1]), int(found[2])) if found else None


_SCALARS: dict[object, tuple[Callable[[str], object], str]] = {
    str: (str, "text"),
    int: (_whole, "a whole number"),
    float: (_number, "a number"),
    bool: (lambda text: _TRUTHS.get(text.lower()), "true or false"),
    time: (_time, "a time such as 07:30"),
}


def _scalar(kind: Any, text: str) -> tuple[Any, str]:
    """The value, or None, and what would have been right."""
    if get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in get_args(kind)}
        return choices.get(text), f"one of {', '.join(choices)}"
    parse, wanted = _SCALARS[kind]
    return parse(text), wanted


class _Reader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, kind: Any, node: Node, name: str, limits: Mapping[str, Any]) -> Any:
        is_union = get_origin(kind) in (Union, UnionType)
        options = [option for option in get_args(kind) if option is not NoneType] if is_union else [kind]
        kind = options[0]
        if kind is Node:
            return node
        if limits.get("secret"):
            return self._secret(node, name)
        if is_dataclass(kind):
            return self._record(kind, node, name)
        if get_origin(kind) is dict:
            keys, of = get_args(kind)
            entries = _mapping(node, name, get_args(keys))
            return {key: self.read(of, entry, key, {}) for key, entry in entries.items()}
        if get_origin(kind) is list:
            items = node.value if isinstance(node.value, list) else [node]
            return [self.read(get_args(kind)[0], item, name, limits) for item in items]
        if not isinstance(node.value, str):
            remedy = "Give a single value, in quotes if it has brackets"
            raise InputError(Problem(node.place, f"{name} is a list or mapping", remedy))
        return self._file(node, name) if kind is Path else _value(options, node, name, limits)

    def _record(self, kind: Any, node: Node, name: str) -> Any:
        hints, values, problems = get_type_hints(kind), {}, []
        given = _mapping(node, name, [field.name for field in fields(kind)])
        for field in fields(kind):
            try:
                if (entry := given.get(field.name)) and not entry.is_null:
                    values[field.name] = self.read(hints[field.name], entry, field.name, field.metadata)
                elif field.default is MISSING and field.default_factory is MISSING:
                    problems.append(Problem(node.place, f"{name} has no {field.name}", "Add it"))
            except InputError as error:
                problems += error.problems
        refuse(problems)
        return checked(node.place, lambda: kind(**values))

    def _file(self, node: Node, name: str) -> Path:
        if not os.path.isfile(path := self._folder / str(node.value)):  # noqa: PTH113 (it never raises)
            cause = f"{name} names {str(path)!r}, but there is no such file"
            raise InputError(Problem(node.place, cause, "Give a path relative to this file"))
        return path

    def _secret(self, node: Node, name: str) -> str:
        """No message quotes it."""
        if isinstance(node.value, str):
            return node.value
        source = node.value if isinstance(node.value, dict) and len(node.value) == 1 else {}
        if (variable := source.get("env")) and isinstance(variable.value, str):
            text, origin = os.environ.get(variable.value), f"the variable {quoted(variable.value)}"
        elif file := source.get("file"):
            path = self._file(file, name)
            try:
                text, origin = path.read_text("utf-8-sig").rstrip("\r\n"), path.name
            except (OSError, UnicodeError):
                raise InputError(
                    Problem(
                        node.place,
                        f"{path.name} cannot be read as UTF-8 text",
                        "Check its rights and content",
                    )
                ) from None
        else:
            remedy = "Give the text in quotes, {env: VARIABLE} or {file: PATH}"
            raise InputError(Problem(node.place, f"{name} is not a secret", remedy))
        if not text:
            raise InputError(Problem(node.place, f"{origin} is not set or is empty", f"Put the {name} there"))
        return text


def _mapping(node: Node, name: str, known: "list[str] | tuple[str, ...]") -> dict[str, Node]:
    if not isinstance(node.value, dict):
        remedy = f"Give keys such as {', '.join(known[:5])}"
        raise InputError(Problem(node.place, f"{name} needs keys with values", remedy))
    # Keys such as `x-meter` are the user's own, as a place for YAML anchors.
    given = {key: entry for key, entry in node.value.items() if not key.startswith("x_")}
    # Inside braces a comma ends a value, so a key without a value may be the rest of a password.
    refuse(
        Problem(
            entry.place, f"{name} has an unknown key without a value", "Put a value with commas in quotes"
        )
        if entry.is_null
        else Problem(entry.place, f"{name} has no key {quoted(key)}", choose_from(key, known))
        for key, entry in given.items()
        if key not in known
    )
    return given


def _value(options: list[Any], node: Node, name: str, limits: Mapping[str, Any]) -> Any:
    text, least, most = str(node.value), limits.get("least", -math.inf), limits.get("most", math.inf)
    try:
        readings = [_scalar(option, text) for option in options]
    except AmbiguousNumberError as error:
        raise InputError(error.problem(node.place, name)) from None
    for value, _ in readings:
        if value is not None and (not isinstance(value, int | float) or least <= value <= most):
            return value
    remedy = "Give " + ", or ".join(wanted for _, wanted in readings)
    remedy += (f", at least {least:g}" if least > -math.inf else "") + (
        f", at most {most:g}" if most < math.inf else ""
    )
    raise InputError(Problem(node.place, f"{name} is {quoted(text)}", remedy))
