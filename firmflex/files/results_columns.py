"""The result tables as columns, in parts, for data frames and Parquet files."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.files.results_rows import held, record_rows, sold_share
from firmflex.outcome import Outcome

ROWS_PER_PART = 500_000
Columns = Sequence[Iterable[Any]]


def table_names(outcome: Outcome) -> set[str]:
    return {"schedules", "reservations", *record_rows(outcome), *(["dispatch"] if outcome.delivery else [])}


def parts(outcome: Outcome, name: str) -> Iterator[Columns]:
    """One table's rows, in the order of its file. There is no part where the outcome lacks the table."""
    if name == "schedules":
        yield from _every_step(outcome, outcome.schedule_kw)
    elif name == "dispatch" and outcome.delivery is not None:
        yield from _every_step(outcome, outcome.delivery.dispatch_kw)
    elif name == "reservations":
        yield from _reservations(outcome)
    else:
        records = iter(record_rows(outcome).get(name, ()))
        while rows := list(islice(records, ROWS_PER_PART)):
            yield list(zip(*rows, strict=True))


def _device_slices(outcome: Outcome) -> Iterator[slice]:
    size = max(ROWS_PER_PART // len(outcome.horizon.steps), 1)
    return (slice(first, first + size) for first in range(0, len(outcome.device_ids), size))


def _every_step(outcome: Outcome, power_kw: FloatArray) -> Iterator[Columns]:
    steps, ids = np.array(outcome.horizon.steps), np.array(outcome.device_ids, dtype=object)
    for some in _device_slices(outcome):
        yield np.tile(steps, len(ids[some])), np.repeat(ids[some], len(steps)), power_kw[some].ravel()


def _reservations(outcome: Outcome) -> Iterator[Columns]:
    steps, ids = np.array(outcome.horizon.steps), np.array(outcome.device_ids, dtype=object)
    for product, power_kw in sorted(outcome.reserved_kw.items()):
        sold = sold_share(outcome, product)
        for some in _device_slices(outcome):
            rows, columns = cells = np.nonzero(held(power_kw[some]))
            products = np.array([product], dtype=object).repeat(len(rows))
            held_kw, share = power_kw[some][cells], sold[columns]
            yield steps[columns], ids[some][rows], products, held_kw * share, held_kw * (1 - share)
