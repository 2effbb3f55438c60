"""Meter exports whose counters add up energy. Each is read as the mean power in kW between its readings."""

import re
from datetime import tzinfo

import numpy as np

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.formats.layout import SeriesFile, the_only, values_of
from firmflex.files.formats.plain import starts_and_labels
from firmflex.files.names import key_of
from firmflex.files.numbers import NumberReader
from firmflex.files.steps import HOUR_SECONDS, Series, distinct_times, on_steps
from firmflex.files.table import Table

_KWH_PER_UNIT = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
# Readings may come a little early or late. A distance of this many usual ones means that one is missing.
_GAP_DISTANCES = 1.5


def is_opsd_household(table: Table) -> bool:
    """The household data of Open Power System Data, whose columns are all counters."""
    labels = table.labels.values()
    return "utc_timestamp" in table.columns and any(re.match("de_kn_", key_of(label)) for label in labels)


def read_counters(table: Table, zone: tzinfo, fill: str | None) -> SeriesFile:
    """With a linear `fill`, the energy counted over a gap is spread evenly, so that none is lost."""
    times, labels = starts_and_labels(table, zone)
    if len(table) < 2:
        raise InputError(Problem(table.place(0), "one reading shows no power", "Give at least two"))
    usual_s = float(np.median(distinct_times(table, times, zone)))
    if is_opsd_household(table):
        # Each row names the start of an interval, but holds the counter at its end.
        times = times + round(usual_s)
    order, numbers = np.argsort(times), NumberReader(table)

    def read(key: str) -> Series:
        words = key_of(f"{labels[key]} {table.units.get(key, '')}").split("_")
        unit = next((word for word in words if word in _KWH_PER_UNIT), "kwh")
        counted_kwh = values_of(numbers, key, unit) * _KWH_PER_UNIT[unit]
        rows = order[~np.isnan(counted_kwh[order])] if fill == "linear" else order
        if len(rows) < 2:
            rows = order
        seconds = np.diff(times[rows])
        power_kw = np.diff(counted_kwh[rows]) * (HOUR_SECONDS / seconds)
        remedy = "Correct the reading, or set fill (--fill) to bridge a change of meter"
        refuse(
            Problem(table.place(row), f"the counter {labels[key]} runs backward", remedy)
            for row in rows[1:][power_kw < 0].tolist()
            if not fill
        )
        unknown = (power_kw < 0) | ((seconds >= _GAP_DISTANCES * usual_s) & (fill != "linear"))
        power_kw[unknown] = np.nan
        return on_steps(table.name, labels[key], times[rows[:-1]], times[rows[1:]], power_kw)

    return SeriesFile(table.name, labels, read, dict.fromkeys(labels, "kW"), the_only(list(labels)))
