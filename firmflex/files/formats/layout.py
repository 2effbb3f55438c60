"""What a format of series files provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import Series, hold_hourly, on_steps
from firmflex.files.table import HeaderTest, Table
from firmflex.files.zones import GERMANY, zone_code


@dataclass(frozen=True, slots=True)
class SeriesFile:
    """The series in one file. `labels` and `units` go by key, and `read` parses the column with a key.

    A column is parsed only when it is asked for, so that a fault in an unused one stops nothing. `zones`
    gives the key of each bidding zone's day-ahead price. `no_default` says why a column must be chosen.
    """

    name: str
    labels: Mapping[str, str]
    read: Callable[[str], Series]
    units: Mapping[str, str]
    default: str | None = None
    zones: Mapping[str, str] = field(default_factory=dict)
    no_default: str = "a column must be chosen"

    def find(self, name: str) -> str | None:
        """The key of the column with this label, in any letter case and with or without its unit."""
        return find_label(self.labels, name) or self.zones.get(zone_code(name))

    def choose(self, name: str | None, zone: str | None = None) -> str:
        """The key of the named column, else of the zone's price, else of the file's main column."""
        if zone is not None and zone_code(zone) not in self.zones:
            remedy = (
                f"Set zone (--zone) to one of: {', '.join(self.zones)}" if self.zones else "Leave zone out"
            )
            cause = f"no column is marked as the day-ahead price of the zone {quoted(zone)}"
            raise InputError(Problem(self.name, cause, remedy))
        if name is None:
            key = self.default if zone is None else self.zones[zone_code(zone)]
        else:
            key = self.find(name)
        if key is None:
            raise no_such_column(self.name, self.labels, name, self.no_default)
        if zone is not None and key in self.zones.values() and key != self.zones[zone_code(zone)]:
            cause = f"the column {quoted(self.labels[key])} is not the price of the zone {quoted(zone)}"
            raise InputError(Problem(self.name, cause, "Give either column or zone"))
        return key


def no_such_column(place: str, labels: Mapping[str, str], name: str | None, why: str) -> InputError:
    if name is None:
        return InputError(Problem(place, why, f"Set column (--column). {choose_from('', labels.values())}"))
    cause = f"no single column is named {quoted(name)}"
    return InputError(Problem(place, cause, choose_from(name, labels.values())))


def find_label(labels: Mapping[str, str], name: str) -> str | None:
    for spelling in (str, key_of, _without_unit):
        keys = [key for key, label in labels.items() if spelling(label) == spelling(name)]
        if len(keys) == 1:
            return keys[0]
    # A column that the user has mapped keeps its label, and has the new name as its key.
    return key_of(name) if key_of(name) in labels and not keys else None


def _without_unit(label: str) -> str:
    return key_of(label.partition("[")[0]) + "".join(sign for sign in ("(+)", "(-)") if sign in label)


def the_only(*candidates: Sequence[str]) -> str | None:
    """The key in the first list that has exactly one."""
    return next((keys[0] for keys in candidates if len(keys) == 1), None)


def main_zone(zones: Mapping[str, str]) -> str | None:
    return zones.get(GERMANY) or the_only(list(zones.values()))


def values_of(numbers: NumberReader, key: str, unit: str = "share") -> FloatArray:
    """A column's numbers, with NaN for a gap."""
    problems: list[Problem] = []
    values = numbers.column(key, problems, unit, gaps=True)
    refuse(problems)
    return values


def column_reader(
    numbers: NumberReader, labels: Mapping[str, str], starts: IntArray, ends: IntArray, mixed: bool = False
) -> Callable[[str], Series]:
    """The `read` of a table with one interval a row. A `mixed` one has hourly days among finer ones."""

    def read(key: str) -> Series:
        values = values_of(numbers, key)
        until = hold_hourly(starts, ends, values) if mixed else ends
        return on_steps(numbers.table.name, labels[key], starts, until, values)

    return read


@dataclass(frozen=True, slots=True)
class Format:
    """`read` gets a table with at least one row, and the zone of times that have no offset."""

    recognises: HeaderTest
    read: Callable[[Table, tzinfo], SeriesFile]
