"""Read a scenario's sites, feeders and curves. Ranges and physics are checked when a site is built."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmflex.devices.kinds import Key
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.document import Node
from firmflex.files.ids import id_problems
from firmflex.files.named_series import NamedSeries
from firmflex.files.numbers import AmbiguousNumberError, NumberReader, not_a_number, parse_typed
from firmflex.files.table import Table
from firmflex.sites.description import LIMIT_KEYS, SITE_KEYS, SiteTerms

SITE_WORDS = {"feeder": "The feeder that it is on", "solver": "search, or pyomo to go on to a proven gap"}
SITE_COLUMNS = ("id", *SITE_WORDS, *(key.name for key in SITE_KEYS))
FEEDER_COLUMNS = ("id", *(key.name for key in LIMIT_KEYS))
CURVE_KEYS = {
    "of": "The series that it follows",
    "at": "Rising values of that series",
    "values": "The curve's value at each of them",
}


def read_sites(table: Table, series: NamedSeries) -> list[SiteTerms]:
    return _terms(table, SITE_KEYS, SITE_COLUMNS, series)


def read_feeders(table: Table, series: NamedSeries) -> list[SiteTerms]:
    return _terms(table, LIMIT_KEYS, FEEDER_COLUMNS, series)


def _terms(table: Table, keys: Sequence[Key], columns: Sequence[str], series: NamedSeries) -> list[SiteTerms]:
    if not len(table):
        return []
    refuse(table.missing(["id"]) or table.unknown(columns) + id_problems(table))
    values: list[dict[str, float | str]] = [{} for _ in range(len(table))]
    refuse(problem for key in keys for problem in read_column(table, key, series, values))
    ids, feeders, solvers = (table.columns.get(name) or [""] * len(table) for name in ("id", *SITE_WORDS))
    return [
        SiteTerms(
            str(ids[row]), values[row], str(feeders[row]), solvers[row].lower() or "search", table.place(row)
        )
        for row in range(len(table))
    ]


def read_column(
    table: Table, key: Key, series: NamedSeries, values: Sequence[dict[str, float | str]]
) -> Iterator[Problem]:
    """Put each row's number or series name under this key into `values`."""
    numbers = NumberReader(table).by_text(key.name, key.unit) if key.name in table.columns else {}
    for row, cell in enumerate(table.columns.get(key.name, ())):
        if (number := numbers[cell]) is not None:
            values[row][key.name] = number
        elif cell and not key.varies:
            remedy = "Give a number, since this key cannot vary in time"
            yield Problem(table.place(row), not_a_number(key.name, cell), remedy)
        elif cell and (label := series.use(cell, key.unit)):
            values[row][key.name] = label
        elif cell:
            yield series.unknown(table.place(row), key.name, cell)


def read_curves(node: Node, series: NamedSeries) -> None:
    """Add a series for each curve: its values at rising values of another series."""
    assert isinstance(node.value, dict)
    for name, curve in node.value.items():
        if not isinstance(curve.value, dict) or set(curve.value) != set(CURVE_KEYS):
            remedy = "Write it like {of: outdoor, at: [-7, 2, 7], values: [2.5, 2.9, 3.3]}"
            raise InputError(Problem(curve.place, f"the curve {name} needs just of, at and values", remedy))
        if series.use(name):
            raise InputError(Problem(curve.place, f"a series is named {name} already", "Rename the curve"))
        at, values = (_numbers(curve.value[key], key) for key in ("at", "values"))
        if len(at) != len(values) or not (np.diff(at) > 0).all():
            cause = f"the curve {name} needs one of its values for each number in at, which must rise"
            raise InputError(Problem(curve.place, cause, "Correct the lists"))
        source = curve.value["of"].value
        if not isinstance(source, str) or (label := series.use(source)) is None:
            raise InputError(
                series.unknown(curve.place, "of", source if isinstance(source, str) else "a list")
            )
        refuse(series.problems)
        series.define(name, np.interp(series.values[label], at, values))


def _numbers(node: Node, key: str) -> list[float]:
    items = node.value if isinstance(node.value, list) else []
    try:
        numbers = [parse_typed(item.value) if isinstance(item.value, str) else None for item in items]
    except AmbiguousNumberError as error:
        raise InputError(error.problem(node.place, key)) from None
    if not numbers or None in numbers:
        raise InputError(Problem(node.place, f"{key} is not a list of numbers", "Write it like [-7, 2, 7]"))
    return [number for number in numbers if number is not None]
