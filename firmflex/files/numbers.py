"""Numbers as people write them. A file shows by its other numbers whether `1.234` is a fraction."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem
from firmflex.files.names import quoted
from firmflex.files.spelling import DECIMAL_MARKS, Spelling, or_set
from firmflex.files.table import NOTE_KEYS, Table
from firmflex.files.units import off_scale, unit_in
from firmflex.files.workbook import StoredNumber

PLACEHOLDERS = frozenset(
    ("", "-", "--", "–", "—", "n/e", "n/a", "n.a.", "k.a.", "na", "nan", "null", "none", "#n/a", "#nv")
)
LARGEST = 1e100
"""Far beyond any real figure, and small enough that sums and products stay finite."""
_TEXT_COLUMNS = ("id", "device", *NOTE_KEYS)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?P<gap>[{gaps} '\u2019_])\d{{3}}((?P=gap)\d{{3}})*([{mark}]\d*)?")
    for mark, gaps in ((".", ","), (",", "."))
}
_LOOK_ALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_LOOK_ALIKES |= {full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF0B, 0xFF1A)}
_CURRENCY = re.compile(r"^([+-]?)(?:€|eur) ?| ?(?:€|eur)(?:/mwh)?$", re.IGNORECASE)


class AmbiguousNumberError(ValueError):
    """Text such as `1.234`, where nothing shows which mark is the decimal one."""

    def problem(self, place: str, label: str, spelling: Spelling | None = None) -> Problem:
        text = str(self)
        whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
        cause = f"{label} is {text!r}, and the file does not show whether that is a fraction or {whole}"
        setting = or_set(spelling, "decimal_mark", " or ".join(DECIMAL_MARKS))
        return Problem(place, cause, f"Write {fraction}0 or {whole}{setting}")


def is_placeholder(text: str) -> bool:
    return text.casefold() in PLACEHOLDERS


def parse_number(text: str, mark: str | None, unit: str = "share") -> float | None:
    """A finite number, or None for other text. `mark` is the decimal mark, where it is known.

    The number may carry `unit`, and a share may be given in per cent.
    """
    if isinstance(text, StoredNumber):
        return _finite(text)
    if mark == "." and _PLAIN.fullmatch(text):
        return _finite(text)
    bare = _bare(text.lower().removesuffix(unit.lower()))
    per_cent = unit == "share" and bare.endswith("%")
    bare = bare.removesuffix("%").rstrip() if per_cent else bare
    if _EITHER_WAY.fullmatch(bare):
        if mark is None:
            raise AmbiguousNumberError(bare)
        value = _read_with(bare, mark)
    elif (value := _read_with(bare, ".")) is None:
        value = _read_with(bare, ",")
    return _of_hundred(value) if per_cent and value is not None else value


def _of_hundred(value: float) -> float:
    # Shifting the digits keeps 1.1 % equal to 0.011, which dividing does not.
    return float(Decimal(repr(value)).scaleb(-2))


def parse_typed(text: str, unit: str = "share") -> float | None:
    """A number in YAML, where a dot is always decimal and a comma may be."""
    return parse_number(text, None if "," in text else ".", unit)


def _bare(text: str) -> str:
    return _CURRENCY.sub(r"\1", text.translate(_LOOK_ALIKES).strip())


def _finite(text: str) -> float | None:
    return value if abs(value := float(text)) <= LARGEST else None


def _read_with(text: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped["gap"], "")
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return _finite(text) if _PLAIN.fullmatch(text) else None


def _marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    shown = set()
    for cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, StoredNumber):
            bare = _bare(cell.removesuffix("%"))
            fitting = [mark for mark in ".," if _read_with(bare, mark) is not None]
            if len(fitting) == 1:
                shown.add(fitting[0])
    return shown


class NumberReader:
    """Reads the numbers of one table. `usual_mark` decides where none of its cells does."""

    def __init__(self, table: Table, usual_mark: str | None = None) -> None:
        self.table = table
        self._usual_mark = usual_mark or ("." if table.separator == "," else None)

    def by_text(self, key: str, unit: str = "share") -> dict[str, float | None]:
        """Each different cell of a column as a number, or None where it is not one."""
        label = self.table.labels[key]
        if off_scale(stated := self.table.units.get(key) or unit_in(label), unit):
            raise InputError(
                Problem(self.table.header_place, f"{label} is in {stated}", f"Convert it to {unit}")
            )
        numbers = self._as_written(key, unit)
        if unit != "share" or "%" not in label + self.table.units.get(key, ""):
            return numbers
        # A spreadsheet stores the 50 % of a formatted cell as 0.5.
        stored = [abs(value) for text, value in numbers.items() if value and isinstance(text, StoredNumber)]
        if stored and max(stored) <= 1:
            cause = f"no number under {quoted(label)} is above 1, so they may be shares or per cent"
            raise InputError(Problem(self.table.header_place, cause, "Give shares, with no % in the header"))
        return {
            text: value if value is None or text.endswith("%") else _of_hundred(value)
            for text, value in numbers.items()
        }

    def _as_written(self, key: str, unit: str) -> dict[str, float | None]:
        cells = self.table.columns[key]
        distinct = dict.fromkeys(cells)
        try:
            if self.table.typed:
                return {text: parse_typed(text, unit) for text in distinct}
            if self.table.spelling and (given := self.table.spelling.decimal_mark):
                return {text: parse_number(text, DECIMAL_MARKS[given], unit) for text in distinct}
            if self.table.separator == "," and "," not in "".join(distinct) and not self._has_quoted_comma:
                return {text: parse_number(text, ".", unit) for text in distinct}
            try:
                return {text: parse_number(text, None, unit) for text in distinct}
            except AmbiguousNumberError as error:
                mark = self._mark(distinct, str(error))
                return {text: parse_number(text, mark, unit) for text in distinct}
        except AmbiguousNumberError as error:
            row = next((row for row, cell in enumerate(cells) if str(error) in _bare(cell)), 0)
            problem = error.problem(self.table.place(row), self.table.labels[key], self.table.spelling)
            raise InputError(problem) from None

    def column(
        self, key: str, problems: list[Problem], unit: str = "share", gaps: bool = False
    ) -> FloatArray:
        """A column's numbers. Any other cell gives NaN, and a problem unless it is an allowed gap."""
        cells, known = self.table.columns[key], self.by_text(key, unit)
        bad = {text for text, value in known.items() if value is None and not (gaps and is_placeholder(text))}
        label = self.table.labels[key]
        remedy = "Give a finite number" + (f" in {unit}" if unit not in ("", "share") else "")
        problems += [
            Problem(self.table.place(row), not_a_number(label, cell), remedy)
            for row, cell in enumerate(cells if bad else ())
            if cell in bad
        ]
        return np.array([known[cell] for cell in cells], dtype=float)

    def _mark(self, column: Iterable[str], doubtful: str) -> str | None:
        shown = _marks_shown(column) or self._marks_in_table
        if not shown:
            # Quotes around `1,234` in a comma-separated file show nothing, whereas a bare `1.234` is plain.
            return None if self.table.separator == "," and "," in doubtful else self._usual_mark
        return next(iter(shown)) if len(shown) == 1 else None

    def _number_columns(self) -> list[set[str]]:
        return [set(cells) for key, cells in self.table.columns.items() if key not in _TEXT_COLUMNS]

    @cached_property
    def _marks_in_table(self) -> set[str]:
        return _marks_shown(cell for cells in self._number_columns() for cell in cells)

    @cached_property
    def _has_quoted_comma(self) -> bool:
        return any("," in "".join(cells) for cells in self._number_columns())


def not_a_number(label: str, cell: str) -> str:
    return f"{label} is {quoted(cell)}, which is not a number" if cell else f"{label} is missing"
