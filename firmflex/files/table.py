"""Tables of text cells that know their line numbers, from CSV in any dialect or from a workbook."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import choose_from, key_of, quoted
from firmflex.files.source import Sources, as_source
from firmflex.files.spelling import Spelling, or_set
from firmflex.files.text import decode, read_bytes
from firmflex.files.unit_row import units_in, wrong_units
from firmflex.files.workbook import is_workbook, sheets

MOST_ROWS = 5_000_000
MOST_CELLS = 100_000_000
MOST_LINES_ABOVE_HEADER = 100
NOTE_KEYS = ("comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "kommentar")
"""Columns for people, which no reader looks at."""
_BATCH_ROWS = 256
_SEPARATORS = ",;\t|"

HeaderTest = Callable[[Sequence[str]], bool]
"""Whether a row, given as keys, is the header."""
_Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True, slots=True)
class Table:
    """Trimmed cells by column. `columns`, `labels` and `units` go by the key of each column's label.

    `separator` is empty for a workbook. A table is `typed` where it comes from YAML, whose dot is always a
    decimal point, and `key_lines` then has the line on which each key first stands. `spelling` is None where
    the user has no way to give one.
    """

    name: str
    labels: dict[str, str]
    columns: dict[str, Sequence[str]]
    lines: Sequence[int]
    header_line: int = 1
    separator: str = ""
    typed: bool = False
    units: dict[str, str] = field(default_factory=dict)
    spelling: Spelling | None = None
    key_lines: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    @property
    def header_place(self) -> str:
        return f"{self.name}, line {self.header_line}"

    def only(self, rows: Sequence[int]) -> "Table":
        columns = {key: [cells[row] for row in rows] for key, cells in self.columns.items()}
        return replace(self, columns=dict(columns), lines=[self.lines[row] for row in rows])

    def need_rows(self) -> None:
        if not self.lines:
            raise InputError(
                Problem(self.header_place, "no rows follow the header", "Add a row for each time")
            )

    def first_of(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self.columns), None)

    def missing(self, keys: Iterable[str]) -> list[Problem]:
        found = ", ".join(self.labels.values())
        return [
            Problem(self.header_place, f"{key} is missing", f"Add it, or rename one of: {found}")
            for key in keys
            if key not in self.columns
        ]

    def unknown(self, known: Sequence[str]) -> list[Problem]:
        """One problem for each key that is not known. A file may have empty columns of any name."""
        problems = []
        for key, cells in self.columns.items():
            if key in known or key in NOTE_KEYS or not (self.typed or any(cells)):
                continue
            cause, remedy = f"the key {quoted(self.labels[key])} is unknown", choose_from(key, known)
            if not any(cells):
                # Inside braces, YAML takes `min_soc:0.2`, and the end of `5,5 kW`, for a key without a value.
                cause += " and has no value"
                remedy = "Write key: value, with a space after the colon and no comma in the value"
            place = f"{self.name}, line {self.key_lines.get(key, self.header_line)}"
            problems.append(Problem(place, cause, remedy))
        return problems


def read_table(path: Path, wanted: str, *tests: HeaderTest, spelling: Spelling | None = None) -> Table:
    """The table under the first row that passes for a header. `wanted` describes that row in a message.

    A later test is tried only where no row passes the one before.
    """
    return parse_table(read_bytes(path), path.name, wanted, tests, spelling)


def read_tables(given: Sources, wanted: str, *tests: HeaderTest) -> list[Table]:
    """The table in each file of a source, read with the user's choices."""
    entries = as_source(given).entries
    refuse(
        Problem(entry.name, f"{choice} does not apply to this kind of file", "Leave it out")
        for entry in entries
        for choice in ("column", "zone", "fill", "counter")
        if getattr(entry, choice)
    )
    return [
        read_table(path, wanted, *tests, spelling=each.spelling) for each in entries for path in each.paths
    ]


def parse_table(
    content: bytes, name: str, wanted: str, tests: Sequence[HeaderTest], spelling: Spelling | None
) -> Table:
    if not content.strip():
        raise InputError(Problem(name, "the file is empty", f"Start the table with {wanted}"))
    renamed = {key_of(label): key for key, label in spelling.columns} if spelling else {}
    for is_header in [_after_renaming(test, renamed) for test in tests] + [_has_any(renamed)] * bool(renamed):
        if (table := _find_table(content, name, is_header, spelling)) is not None:
            return _renamed(replace(table, spelling=spelling))
    remedy = f"Start the table with {wanted}" + or_set(spelling, "columns", "the labels that the file has")
    raise InputError(Problem(name, "no header row was found", remedy))


def _after_renaming(test: HeaderTest, renamed: dict[str, str]) -> HeaderTest:
    return lambda keys: test([renamed.get(key, key) for key in keys])


def _has_any(labels: Iterable[str]) -> HeaderTest:
    return lambda keys: len(keys) > 1 and not set(labels).isdisjoint(keys)


def _renamed(table: Table) -> Table:
    """A mapped column takes its new key, and displaces any column that had that key."""
    if not (table.spelling and table.spelling.columns):
        return table
    refuse(
        Problem(
            table.header_place,
            f"columns gives {quoted(label)} for {key}, but no column has that name",
            choose_from(label, table.labels.values()),
        )
        for key, label in table.spelling.columns
        if key_of(label) not in table.columns
    )
    mapped = {key: key_of(label) for key, label in table.spelling.columns}
    old = mapped | {key: key for key in table.columns if key not in mapped and key not in mapped.values()}
    return replace(
        table,
        labels={key: table.labels[was] for key, was in old.items()},
        columns={key: table.columns[was] for key, was in old.items()},
        units={key: table.units[was] for key, was in old.items() if was in table.units},
    )


def _find_table(content: bytes, name: str, is_header: HeaderTest, spelling: Spelling | None) -> Table | None:
    if is_workbook(content):
        for sheet in sheets(content, name):
            if header := _find_header(rows := enumerate(sheet, 1), is_header):
                return _table(name, *header, rows, separator="")
        return None
    text = decode(content, name, spelling)
    if text.count("\n") > MOST_ROWS + MOST_LINES_ABOVE_HEADER:
        raise _too_long(name, MOST_ROWS)
    separator = _separator(text, is_header)
    header = _find_header(csv_rows := _csv_rows(text, separator, name), is_header)
    return _table(name, *header, csv_rows, separator) if header else None


def header_with(*keys: str) -> HeaderTest:
    """Two of the keys are enough, so that a misspelt one is reported by name."""
    return lambda row: len(set(keys).intersection(row)) >= 2


def _separator(text: str, is_header: HeaderTest) -> str:
    for line in islice(_lines(text), MOST_LINES_ABOVE_HEADER):
        for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
            if is_header([key_of(cell) for cell in line.split(separator)]):
                return separator
    return ","


def _lines(text: str) -> Iterator[str]:
    """Piece by piece, since `StringIO` would copy the whole text at four bytes a character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 50_000) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _csv_rows(text: str, separator: str, name: str) -> _Rows:
    # An unclosed quote swallows every later row, and then the zero that marks the end as well.
    reader = csv.reader(chain(_lines(text), ["\0"]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\0"):
                if row == ["\0"]:
                    return
                raise csv.Error("a quoted cell never ends")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(Problem(f"{name}, line {line}", str(error), "Look for an unclosed quote")) from None


def _find_header(rows: _Rows, is_header: HeaderTest) -> tuple[int, list[str]] | None:
    for line, row in islice(rows, MOST_LINES_ABOVE_HEADER):
        if is_header([key_of(cell) for cell in row]):
            return line, row
    return None


def _table(name: str, header_line: int, header: list[str], rows: _Rows, separator: str) -> Table:
    labels = [" ".join(label.split()) for label in header]
    keys = _keys(labels, f"{name}, line {header_line}")
    lines, cells = _body(name, header, rows)
    units: dict[str, str] = {}
    if lines and (stated := units_in([column[0] for column in cells])):
        units, cells = dict(zip(keys, stated, strict=True)), [column[1:] for column in cells]
        refuse(wrong_units(units, f"{name}, line {lines.pop(0)}"))
    kept = [index for index, label in enumerate(labels) if label or any(cells[index])]
    return Table(
        name,
        labels={keys[index]: labels[index] or keys[index] for index in kept},
        columns={keys[index]: cells[index] for index in kept},
        lines=lines,
        header_line=header_line,
        separator=separator,
        units=units,
    )


def _keys(labels: list[str], place: str) -> list[str]:
    keys: dict[str, str] = {}
    for number, label in enumerate(labels, 1):
        key = key_of(label) or f"unnamed_{number}"
        if keys.get(key, "").casefold() == label.casefold() != "":
            raise InputError(Problem(place, f"two columns are named {quoted(label)}", "Rename or remove one"))
        # Labels such as `Volume (+)` and `Volume (-)` differ only in their punctuation.
        keys[f"{key}_{number}" if key in keys else key] = label
    return list(keys)


def _body(name: str, header: list[str], rows: _Rows) -> tuple[list[int], list[list[str]]]:
    """The line of each row that holds data, and the trimmed cells by column."""
    width = len(header)
    most_rows = min(MOST_ROWS, MOST_CELLS // max(width, 1))
    lines, batch, problems = [], [], []
    columns: list[list[str]] = [[] for _ in header]
    for line, row in rows:
        if not row or not (row[0].strip() or "".join(row).strip()) or row == header or _is_comment(row):
            continue
        if len(row) != width:
            if "".join(row[width:]).strip():
                cause = f"the row has {len(row)} cells, but the header has {width}"
                remedy = "Put quotes around a cell that holds the separator, such as a decimal comma"
                problems.append(Problem(f"{name}, line {line}", cause, remedy))
            row = (row + [""] * width)[:width]
        lines.append(line)
        batch.append(row)
        if len(batch) == _BATCH_ROWS:
            _move(batch, columns)
        if len(lines) > most_rows:
            raise _too_long(name, most_rows)
    refuse(problems)
    _move(batch, columns)
    return lines, columns


def _move(rows: list[list[str]], columns: list[list[str]]) -> None:
    """Rows that were kept to the end would make each pass of the garbage collector longer than the last."""
    for column, cells in zip(columns, zip(*rows, strict=True), strict=False):
        column += _trimmed(cells)
    rows.clear()


def _too_long(name: str, most_rows: int) -> InputError:
    return InputError(Problem(name, f"there are more than {most_rows:,} rows", "Split the file"))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or (len(row) == 1 and row[0].startswith(("#", "```")))


def _trimmed(cells: tuple[str, ...]) -> Sequence[str]:
    # `strip` would turn a StoredNumber into plain text, so untouched cells stay as they are.
    if tuple(map(str.strip, cells)) == cells:
        return cells
    return [cell if cell == cell.strip() else cell.strip() for cell in cells]
