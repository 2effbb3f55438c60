"""The YAML file of a study: plain settings, lists of entries, and series that name their own files."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.document import Node, read_document
from firmflex.files.formats.layout import SeriesFile
from firmflex.files.names import choose_from, quoted
from firmflex.files.numbers import AmbiguousNumberError, parse_typed
from firmflex.files.series import open_series, read_energy_prices
from firmflex.files.settings import Setting, Type
from firmflex.files.steps import Series
from firmflex.files.values import read_settings
from firmflex.timeline import Horizon

FORMAT = 1
_COMMON = (
    Setting("format", Type.WHOLE, "Version of this layout", FORMAT, least=FORMAT, most=FORMAT),
    Setting("start", Type.DATE, "First local day", required=True),
    Setting("days", Type.WHOLE, "Number of days", required=True, least=1, most=3660),
    Setting("timezone", Type.TIMEZONE, "Zone of the days, and of times without an offset", "Europe/Berlin"),
)
_SERIES = "Give a number, a file, or {file: ..., column: ...}"


def number(name: str, least: float = 0.0, most: float = np.inf, required: bool = False) -> Setting:
    return Setting(
        name, Type.NUMBER, "", required=required, unit="share" if most <= 1 else "", least=least, most=most
    )


def positive(name: str, most: float = np.inf, required: bool = False) -> Setting:
    return replace(number(name, 0.0, most, required), above_least=True)


def whole(name: str, least: int = 0, most: float = np.inf) -> Setting:
    return Setting(name, Type.WHOLE, "", least=least, most=most)


class Keys:
    """One mapping. `values` holds the `settings` that it gives. Its `other` keys are read by the methods."""

    def __init__(
        self, node: Node, folder: Path, settings: Sequence[Setting], other: Sequence[str] = ()
    ) -> None:
        self._node, self.place, self._folder = node, node.place, folder
        given = node.value if isinstance(node.value, dict) else {}
        self._nodes = {key: item for key, item in given.items() if not item.is_null}
        plain = replace(node, value={key: given[key] for key in given if key not in other}) if given else node
        problems: list[Problem] = []
        values = read_settings(
            plain, [*settings, *(Setting(key, Type.MAPPING, "") for key in other)], folder, problems
        )
        refuse(problems)
        self.values: dict[str, Any] = {key: value for key, value in values.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._nodes

    def fields_of(self, kind: type) -> dict[str, Any]:
        """The values that are fields of a dataclass. It keeps its own defaults for the rest."""
        optional = (field.name for field in fields(kind) if field.default is not MISSING)
        return {name: self.values[name] for name in optional if name in self.values}

    def error(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError(Problem(self._nodes[key].place if key in self else self.place, cause, remedy))

    def node(self, key: str, remedy: str) -> Node:
        if key not in self:
            raise self.error(key, f"{key} is missing", remedy)
        return self._nodes[key]

    def text(self, key: str, choices: Sequence[str] = ()) -> str:
        remedy = f"Give one of {', '.join(choices)}" if choices else "Give it as text"
        value = self.node(key, remedy).value
        if not isinstance(value, str):
            raise self.error(key, f"{key} is a list or mapping", remedy)
        if choices and value not in choices:
            raise self.error(key, f"{key} is {quoted(value)}", choose_from(value, choices))
        return value

    def allow_only(self, names: Sequence[str], owner: str) -> None:
        refuse(
            Problem(node.place, f"{key} does not apply to {owner}", f"Use only {', '.join(names)}")
            for key, node in self._nodes.items()
            if key not in names and not key.startswith("x_")
        )

    def numbers(self, key: str) -> tuple[float, ...]:
        """One number of at least 0, or a list of them."""
        node = self.node(key, "Give a list of numbers")
        items = node.value if isinstance(node.value, list) else [node]
        return tuple(self._single(number(key, required=True), item) for item in items)

    def _single(self, setting: Setting, item: Node) -> Any:
        return Keys(replace(item, value={setting.name: item}), self._folder, [setting]).values[setting.name]

    def mapping(self, key: str, settings: Sequence[Setting], other: Sequence[str] = ()) -> "Keys":
        """The keys under a key. Where that is left out, there are none."""
        return Keys(self._nodes.get(key, replace(self._node, value={})), self._folder, settings, other)

    def entries(self, key: str, settings: Sequence[Setting], other: Sequence[str] = ()) -> list["Keys"]:
        remedy = "Give a list, with a dash before each entry"
        items = self.node(key, remedy).value
        if not isinstance(items, list):
            raise self.error(key, f"{key} is not a list", remedy)
        return [Keys(item, self._folder, settings, other) for item in items]

    def paths(self, key: str) -> list[Path]:
        """One file, or a list of them."""
        node = self.node(key, "Give the path of a file")
        setting = Setting(key, Type.FILE, "", required=True)
        items = node.value if isinstance(node.value, list) and node.value else [node]
        return [self._single(setting, item) for item in items]

    def series(
        self, key: str, horizon: Horizon, default: float | None = None, least: float = -np.inf
    ) -> FloatArray:
        """A value for each step, from a number, from files, or from `{file, column, scale}`."""
        if key not in self and default is not None:
            return np.full(len(horizon.steps), default)
        node = self.node(key, _SERIES)
        if isinstance(node.value, dict):
            source = self.mapping(key, [number("scale", -np.inf)], ["file", "column"])
            column = source.text("column") if "column" in source else None
            values = read_joined(source.paths("file"), column, horizon) * source.values.get("scale", 1.0)
        elif (constant := self._constant(key, node)) is not None:
            values = np.full(len(horizon.steps), constant)
        elif key == "day_ahead":
            values = _joined([read_energy_prices(path, horizon.timezone) for path in self.paths(key)]).over(
                horizon
            )
        else:
            values = read_joined(self.paths(key), None, horizon)
        if values.min() < least:
            when = horizon.local(horizon.steps[int(values.argmin())]).isoformat(timespec="minutes")
            raise self.error(
                key, f"{key} is {values.min():g} at {when}", f"Give values of at least {least:g}"
            )
        return np.asarray(values, dtype=float)

    def _constant(self, key: str, node: Node) -> float | None:
        try:
            return parse_typed(node.value, "") if isinstance(node.value, str) else None
        except AmbiguousNumberError as error:
            raise InputError(error.problem(node.place, key)) from None


def open_study(path: Path, settings: Sequence[Setting], other: Sequence[str]) -> tuple[Keys, Horizon]:
    keys = Keys(read_document(path), path.parent, [*_COMMON, *settings], other)
    return keys, Horizon(keys.values["start"], keys.values["days"], keys.values["timezone"])


def read_joined(paths: Sequence[Path], column: str | None, horizon: Horizon) -> FloatArray:
    """One column from files that follow each other, such as monthly exports."""
    return joined_column([open_series(path, horizon.timezone) for path in paths], column, horizon)


def joined_column(files: Sequence[SeriesFile], column: str | None, horizon: Horizon) -> FloatArray:
    return _joined([file.read(file.choose(column)) for file in files]).over(horizon)


def _joined(parts: Sequence[Series]) -> Series:
    every, values = (
        np.concatenate([part.steps for part in parts]),
        np.concatenate([part.values for part in parts]),
    )
    steps, first, same = np.unique(every, return_index=True, return_inverse=True)
    place = " and ".join(part.place for part in parts)
    if not np.allclose(values[first][same], values):
        raise InputError(
            Problem(place, "the files give different values for one time", "Let each time have one value")
        )
    span = range(min(part.span.start for part in parts), max(part.span.stop for part in parts))
    return Series(place, parts[0].label, steps, values[first], span)


def unique_names(entries: Sequence[Keys], taken: Mapping[str, str] | None = None) -> list[str]:
    """Each entry's `id`. `taken` gives names that the results use for something else."""
    used = dict(taken or {})
    names = [entry.text("id") for entry in entries]
    for entry, name in zip(entries, names, strict=True):
        if not name[:1].isalnum() or not name.isprintable():
            raise entry.error(
                "id", f"the id {quoted(name)} cannot be used", "Start it with a letter or digit"
            )
        if name in used:
            raise entry.error("id", f"the id {quoted(name)} is already used {used[name]}", "Choose another")
        used[name] = f"at {entry.place}"
    return names
