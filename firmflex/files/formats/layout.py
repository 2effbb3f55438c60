"""What a format of series files provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo

from firmflex.arrays import IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import Series, on_steps
from firmflex.files.table import HeaderTest, Table


@dataclass(frozen=True, slots=True)
class SeriesFile:
    """The series in one file. `labels` and `units` go by key, and `read` parses the column with a key.

    A column is parsed only when it is asked for, so that a fault in an unused one stops nothing.
    """

    name: str
    labels: Mapping[str, str]
    read: Callable[[str], Series]
    units: Mapping[str, str]
    default: str | None = None

    def find(self, name: str) -> str | None:
        """The key of the column with this label, in any letter case and with or without its unit."""
        return find_label(self.labels, name)

    def choose(self, name: str | None) -> str:
        """The key of the named column, or without a name that of the file's main column."""
        if key := self.default if name is None else self.find(name):
            return key
        cause = "a column must be chosen" if name is None else f"no single column is named {quoted(name)}"
        raise InputError(Problem(self.name, cause, choose_from(name or "", self.labels.values())))


def find_label(labels: Mapping[str, str], name: str) -> str | None:
    for spelling in (str, key_of, _without_unit):
        keys = [key for key, label in labels.items() if spelling(label) == spelling(name)]
        if len(keys) == 1:
            return keys[0]
    return None


def column_reader(
    numbers: NumberReader, labels: Mapping[str, str], starts: IntArray, ends: IntArray
) -> Callable[[str], Series]:
    """The `read` of a table with one interval a row."""

    def read(key: str) -> Series:
        problems: list[Problem] = []
        values = numbers.column(key, problems, gaps=True)
        refuse(problems)
        return on_steps(numbers.table.name, labels[key], starts, ends, values)

    return read


def _without_unit(label: str) -> str:
    return key_of(label.partition("[")[0]) + "".join(sign for sign in ("(+)", "(-)") if sign in label)


@dataclass(frozen=True, slots=True)
class Format:
    """`read` gets a table with at least one row, and the zone of times that have no offset."""

    recognises: HeaderTest
    read: Callable[[Table, tzinfo], SeriesFile]
