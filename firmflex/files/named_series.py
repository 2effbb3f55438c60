"""The series that a scenario's devices and markets refer to by name."""

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem
from firmflex.files.formats.layout import SeriesFile
from firmflex.files.names import choose_from, quoted
from firmflex.files.units import off_scale, unit_in
from firmflex.timeline import Horizon


class NamedSeries:
    """Lays each column on the horizon at its first use. Faults in a column gather in `problems`, once."""

    def __init__(self, file: SeriesFile | None, horizon: Horizon) -> None:
        self._file, self._horizon = file, horizon
        self._labels: dict[str, str | None] = {}
        self._tried: set[str] = set()
        self._unit_checked: set[tuple[str, str]] = set()
        self._remedies: dict[str, str] = {}
        self.values: dict[str, FloatArray] = {}
        self.problems: list[Problem] = []

    def use(self, name: str, unit: str = "") -> str | None:
        """The name as the series file spells it, or None if that has no such column.

        `unit` is that of the key which the series is for.
        """
        if name not in self._labels:
            self._labels[name] = self._load(name)
        if (name, unit) not in self._unit_checked:
            self._unit_checked.add((name, unit))
            self._check_unit(name, unit)
        return self._labels[name]

    def define(self, name: str, values: FloatArray) -> None:
        """Add a series that is not in the file."""
        self._labels[name], self.values[name] = name, values

    def _load(self, name: str) -> str | None:
        if self._file is None or (key := self._file.find(name)) is None:
            return None
        label = self._file.labels[key]
        if key not in self._tried:
            self._tried.add(key)
            try:
                self.values[label] = self._file.read(key).over(self._horizon)
            except InputError as error:
                self.problems += error.problems
        return label

    def _check_unit(self, name: str, unit: str) -> None:
        if self._file is not None and (key := self._file.find(name)) is not None:
            label = self._file.labels[key]
            if off_scale(stated := self._file.units[key] or unit_in(label), unit):
                cause = f"{label} is in {stated}, but is used for a key in {unit}"
                self.problems.append(Problem(self._file.name, cause, f"Convert it to {unit}"))

    def unknown(self, place: str, key: str, name: str) -> Problem:
        cause = f"{key} is {quoted(name)}, which is neither a number nor a series"
        if self._file is None:
            return Problem(place, cause, "Give a number, or name a file with this column under series")
        if name not in self._remedies:
            self._remedies[name] = choose_from(name, self._file.labels.values())
        return Problem(place, f"{cause} in {self._file.name}", self._remedies[name])
