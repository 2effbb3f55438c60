"""The result tables as data frames, with the rows and columns of their files."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.files.results_rows import COLUMNS, Step, held, record_rows, rounded
from firmflex.outcome import Outcome
from firmflex.timeline import STEP_SECONDS


def frame(outcome: Outcome, name: str) -> pd.DataFrame:
    """One table by name. It has no rows where the outcome lacks it."""
    if name == "schedules":
        columns = _every_step(outcome, outcome.schedule_kw)
    elif name == "dispatch" and outcome.delivery is not None:
        columns = _every_step(outcome, outcome.delivery.dispatch_kw)
    elif name == "reservations":
        columns = _reservations(outcome)
    else:
        columns = list(zip(*record_rows(outcome).get(name, ()), strict=True))
    return pd.DataFrame(
        {
            column: _typed(columns[index] if columns else [], kind, outcome.horizon.timezone)
            for index, (column, kind) in enumerate(COLUMNS[name].items())
        }
    )


def _typed(values: Iterable[Any], kind: type, timezone: str) -> Any:
    if kind is Step:
        seconds = np.asarray(values, dtype=np.int64) * STEP_SECONDS
        return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(timezone)
    if kind is str:
        return pd.Series(np.asarray(values, dtype=object), dtype=str)
    return rounded(np.asarray(values, dtype=float))


def _every_step(outcome: Outcome, power_kw: FloatArray) -> Sequence[Iterable[Any]]:
    steps, ids = np.array(outcome.horizon.steps), np.array(outcome.device_ids, dtype=object)
    return np.tile(steps, len(ids)), np.repeat(ids, len(steps)), power_kw.ravel()


def _reservations(outcome: Outcome) -> Sequence[Iterable[Any]]:
    steps, ids = np.array(outcome.horizon.steps), np.array(outcome.device_ids, dtype=object)
    parts = []
    for product, power_kw in sorted(outcome.reserved_kw.items()):
        rows, columns = np.nonzero(held(power_kw))
        parts.append((steps[columns], ids[rows], np.full(len(rows), product), power_kw[rows, columns]))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
