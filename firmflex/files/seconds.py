"""Recordings with a value each second or every few seconds: grid frequency and the aFRR setpoint."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.formats import plain
from firmflex.files.formats.layout import find_label, no_such_column, values_of
from firmflex.files.numbers import NumberReader
from firmflex.files.source import Source, Sources, as_source
from firmflex.files.steps import distinct_times, filled, gaps_in, merged, name_periods
from firmflex.files.table import Table, read_table
from firmflex.timeline import STEP_SECONDS, Horizon

LONGEST_INTERVAL_SECONDS = 60


@dataclass(frozen=True, slots=True)
class Seconds:
    """A value for each of the rising Unix `times`, in the file's unit. A second without one is left out."""

    place: str
    label: str
    times: IntArray
    values: FloatArray
    timezone: str

    @property
    def span(self) -> range:
        return range(int(self.times[0]), int(self.times[-1]) + 1)

    def over(self, wanted: Horizon | range) -> FloatArray:
        """A value for every second of a horizon or a range of Unix times, or an error that names the gaps."""
        if isinstance(wanted, Horizon):
            wanted = range(wanted.steps.start * STEP_SECONDS, wanted.steps.stop * STEP_SECONDS)
        if gaps := gaps_in(self.times, wanted):
            cause = f"{self.label} has no value from {name_periods(gaps, self._when)}"
            remedy = f"Add the values or set fill; the file runs from {name_periods([self.span], self._when)}"
            raise InputError(Problem(self.place, cause, remedy))
        first = int(np.searchsorted(self.times, wanted.start))
        return self.values[first : first + len(wanted)].copy()

    def _when(self, second: int) -> str:
        return datetime.fromtimestamp(second, ZoneInfo(self.timezone)).isoformat()


def read_seconds(paths: Sources, timezone: str = "Europe/Berlin", column: str | None = None) -> Seconds:
    """One series from one or more files, in any order: by default the frequency, setpoint or only column.

    `timezone` is that of times without an offset. A value of a coarser file holds for each of its seconds.
    """
    source = as_source(paths, column=column)
    timezone = source.spelling.timezone or timezone
    refuse(
        Problem(entry.name, "zone and counter do not apply to a recording", "Leave them out")
        for entry in source.entries
        if entry.zone or entry.counter
    )
    files = [(path, entry) for entry in source.entries for path in entry.paths]
    labels, times, values = zip(*(_read(path, entry, timezone) for path, entry in files), strict=True)
    all_times, all_values = merged([path.name for path, _ in files], times, values, unit_seconds=1)
    if not len(all_times):
        raise InputError(Problem(source.name, f"{labels[0]} has no values", "Choose another column"))
    if source.fill:
        span = range(int(all_times[0]), int(all_times[-1]) + 1)
        all_times, all_values = filled(source.name, all_times, all_values, span, source.fill)
    return Seconds(source.name, labels[0], all_times, all_values, timezone)


def _read(path: Path, source: Source, timezone: str) -> tuple[str, IntArray, FloatArray]:
    zone = ZoneInfo(source.spelling.timezone or timezone)
    spelling = replace(source.spelling, timezone=zone.key)
    tests = (plain.recognises, plain.has_unnamed_index)
    table = read_table(path, "a row such as time,value", *tests, spelling=spelling)
    table.need_rows()
    starts, labels = plain.starts_and_labels(table, zone)
    key = _column(table, labels, source.column)
    values = values_of(NumberReader(table), key)
    seconds = int(np.gcd.reduce(distinct_times(table, starts, zone))) or 1
    if seconds > LONGEST_INTERVAL_SECONDS:
        cause = f"the rows are {seconds} s apart"
        raise InputError(Problem(table.name, cause, "Give a recording with at least one value a minute"))
    given = ~np.isnan(values)
    times = (starts[given, None] + np.arange(seconds)).ravel()
    return labels[key], times, np.repeat(values[given], seconds)


def _column(table: Table, labels: dict[str, str], name: str | None) -> str:
    likely = [key for key in labels if re.search("frequen|setpoint|soll|^value$", key)] or list(labels)
    if key := find_label(labels, name) if name else likely[0] if len(likely) == 1 else None:
        return key
    raise no_such_column(table.name, labels, name, "a column must be chosen")
