"""Checked columns of a plain table whose rows are units or consecutive quarter hours."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from firmflex.arrays import BoolArray, FloatArray
from firmflex.errors import Problem
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader
from firmflex.files.table import NOTE_KEYS, read_table
from firmflex.timeline import STEP_SECONDS

INDEX_KEYS = ("unnamed_1", "time", "tick", "step")
_FORMULA_MARKS = ("=", "+", "-", "@")
_HOUR_SECONDS = 3600


class Columns:
    """The first row is the header. Faults are added to `problems`, so that all are reported at once."""

    def __init__(
        self, path: Path, needed: Sequence[str], problems: list[Problem], may_be_empty: bool = False
    ) -> None:
        wanted = f"the columns {', '.join(needed)}" if needed else "a name for each column"
        # A row is split at each separator in turn, and only the right one gives these names or several cells.
        keys = {key_of(name) for name in needed}
        tests = (lambda row: bool(keys.intersection(row)), lambda row: len(row) > 1, any)
        self.table, self.problems = read_table(path, wanted, *tests), problems
        self._reader = NumberReader(self.table)
        self.index = next((self.table.columns[key] for key in INDEX_KEYS if key in self.table.columns), ())
        problems += self.table.missing(key_of(name) for name in needed)
        if not (len(self.table) or may_be_empty):
            problems.append(Problem(self.table.header_place, "no rows follow the header", "Add them"))

    def reject(self, rows: BoolArray, cause: str, remedy: str) -> None:
        self.problems += [
            Problem(self.table.place(row), cause, remedy) for row in np.flatnonzero(rows).tolist()
        ]

    def numbers(self, name: str, least: float = -np.inf) -> FloatArray:
        values = self._reader.column(key_of(name), self.problems)
        self.reject(values < least, f"{name} is below {least:g}", f"Give {least:g} or more")
        return values

    def positive(self, name: str, most: float = np.inf) -> FloatArray:
        values = self.numbers(name)
        remedy = "Give a value above 0" + (f" and at most {most:g}" if np.isfinite(most) else "")
        self.reject((values <= 0) | (values > most), f"{name} is out of range", remedy)
        return values

    def text(self, name: str) -> NDArray[np.str_]:
        return np.array(list(self.table.columns[key_of(name)]), dtype=str)

    def names(self, name: str) -> NDArray[np.str_]:
        """Text that goes into results, where a spreadsheet must not take it for a formula."""
        texts = self.text(name)
        self.reject(texts == "", f"{name} is missing", "Give one")
        formulas = np.isin(texts.astype("U1"), _FORMULA_MARKS)
        self.reject(formulas, f"{name} starts like a formula", "Start it with a letter or digit")
        return texts

    def series(self) -> dict[str, FloatArray]:
        """Each column of power by its label, without the index and without a unit in brackets."""
        labels = {key: label for key, label in self.table.labels.items() if key not in INDEX_KEYS + NOTE_KEYS}
        if not labels:
            self.problems.append(Problem(self.table.header_place, "no series is named", "Add a column"))
        return {label.removesuffix("[MW]").strip(): self.numbers(key, 0) for key, label in labels.items()}

    def first_time(self) -> datetime | None:
        return _time(self.index[0]) if self.index else None

    def uneven_rows(self) -> Iterator[Problem]:
        """The first row that is not the quarter hour after the one before, as far as an index shows it."""
        if self.index and all(cell.isdecimal() for cell in self.index):
            wrong = np.diff([int(cell) for cell in self.index]) != 1
        elif len(times := [time for cell in self.index if (time := _time(cell))]) == len(self.index):
            gaps = np.array([(later - time).total_seconds() for time, later in pairwise(times)])
            # Local times without an offset jump by an hour when the clocks change.
            wrong = ~np.isin(gaps - STEP_SECONDS, (0, _HOUR_SECONDS, -_HOUR_SECONDS))
        else:
            return
        for row in np.flatnonzero(wrong)[:1] + 1:
            cause = f"{self.index[row]} is not the quarter hour after {self.index[row - 1]}"
            yield Problem(self.table.place(row), cause, "Give one row for each quarter hour, in order")


def _time(text: str) -> datetime | None:
    """The time on the clock, without its offset."""
    try:
        return None if text.isdecimal() else datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
