"""Read a table of devices. Ranges and physics are checked later, when the fleet is built."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from firmflex.collector import collector_paused
from firmflex.devices.kinds import OWN_PLAN, Device, DeviceType, Key, Session
from firmflex.devices.registry import device_types
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.ids import id_problems
from firmflex.files.named_series import NamedSeries
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.numbers import NumberReader, is_placeholder, not_a_number
from firmflex.files.table import Table

REQUIRED_COLUMNS = ("id", "type")


def device_keys() -> list[str]:
    keys = (key.name for kind in device_types().values() for key in (*kind.keys, OWN_PLAN))
    return [*REQUIRED_COLUMNS, *dict.fromkeys(keys)]


def device_kinds(table: Table) -> dict[str, DeviceType | None]:
    """The type of each id, or None where it is unknown."""
    if not len(table):
        raise InputError(Problem(table.header_place, "there are no devices", "Add at least one"))
    if missing := table.missing(REQUIRED_COLUMNS):
        refuse(missing + table.unknown(device_keys()))
    kinds = {text: _kind(text) for text in set(table.columns["type"])}
    return {name: kinds[text] for name, text in zip(table.columns["id"], table.columns["type"], strict=True)}


def _kind(text: str) -> DeviceType | None:
    return device_types().get(text) or device_types().get(key_of(text))


@collector_paused()
def read_devices(
    table: Table, series: NamedSeries, sessions: Mapping[str, tuple[Session, ...]]
) -> list[Device]:
    """The devices of a table that `device_kinds` has accepted. All its faults are raised at once."""
    reader = _Reader(table, series)
    rows_by_type = defaultdict(list)
    for row, text in enumerate(table.columns["type"]):
        rows_by_type[text].append(row)
    types = {text: reader.read_type(text, rows) for text, rows in rows_by_type.items()}
    problems = table.unknown(device_keys()) + id_problems(table)
    if problems or reader.faults:
        # The fleet will not be built, so its check of the ranges would not be heard.
        reader.check_ranges()
    refuse(problems + [problem for _, problem in sorted(reader.faults, key=lambda fault: fault[0])])
    rows = enumerate(zip(table.columns["id"], table.columns["type"], reader.values, strict=True))
    return [
        Device(str(name), types[text], values, sessions.get(name, ()), table.place(row))
        for row, (name, text, values) in rows
    ]


def _range(key: Key, value: float) -> str:
    """The limit that a value breaks, if any."""
    if value < key.least or (key.above_least and value == key.least):
        return f"{'above' if key.above_least else 'of at least'} {key.least:g}"
    return f"of at most {key.most:g}" if value > key.most else ""


class _Reader:
    """Goes by type and key, so that each different cell is parsed once however long the table is."""

    def __init__(self, table: Table, series: NamedSeries) -> None:
        self.table, self.series, self.numbers = table, series, NumberReader(table)
        self.values: list[dict[str, float | str]] = [{} for _ in range(len(table))]
        self.faults: list[tuple[int, Problem]] = []
        self._parsed: dict[tuple[str, str], dict[str, float | None]] = {}

    def read_type(self, text: str, rows: list[int]) -> str:
        kind = _kind(text)
        if kind is None:
            cause = f"the type {quoted(text)} is unknown" if text else "type is missing"
            self._fault(rows, cause, choose_from(text, device_types()))
            return text
        own = {key.name: key for key in (*kind.keys, OWN_PLAN)}
        for key in own.values():
            self._read_key(key, rows)
        for name in device_keys():
            if name in self.table.columns and name not in own and name not in REQUIRED_COLUMNS:
                remedy = f"Leave it out; the keys of this type are {', '.join(own)}"
                self._fault(list(self._filled(name, rows)), f"type {kind.name} has no key {name}", remedy)
        return kind.name

    def check_ranges(self) -> None:
        for row, text in enumerate(self.table.columns["type"]):
            for key in kind.keys if (kind := _kind(text)) else ():
                if isinstance(value := self.values[row].get(key.name), float) and (
                    wanted := _range(key, value)
                ):
                    self._fault([row], f"{key.name} is {value:g}", f"Give a value {wanted}")

    def _filled(self, name: str, rows: list[int]) -> Iterator[int]:
        cells = self.table.columns[name]
        return (row for row in rows if cells[row] and not is_placeholder(cells[row]))

    def _read_key(self, key: Key, rows: list[int]) -> None:
        cells = self.table.columns.get(key.name)
        if key.default is None and key is not OWN_PLAN:
            empty = rows if cells is None else [row for row in rows if not cells[row]]
            self._fault(empty, f"{key.name} is missing", f"Give it: {key.meaning.lower()} ({key.unit})")
        if cells is None:
            return
        if (key.name, key.unit) not in self._parsed:
            self._parsed[key.name, key.unit] = self.numbers.by_text(key.name, key.unit)
        numbers = self._parsed[key.name, key.unit]
        for row in rows:
            if not (cell := cells[row]):
                continue
            if (number := numbers[cell]) is not None:
                self.values[row][key.name] = number
            elif not key.varies or is_placeholder(cell):
                remedy = (
                    "Give a number" if key.varies else "Give a number, since this key cannot vary in time"
                )
                self._fault([row], not_a_number(key.name, cell), remedy)
            elif label := self.series.use(cell, key.unit):
                self.values[row][key.name] = label
            else:
                self.faults.append((row, self.series.unknown(self._place(row), key.name, cell)))

    def _place(self, row: int) -> str:
        return f"{self.table.place(row)}, device {quoted(self.table.columns['id'][row])}"

    def _fault(self, rows: list[int], cause: str, remedy: str) -> None:
        self.faults += [(row, Problem(self._place(row), cause, remedy)) for row in rows]
