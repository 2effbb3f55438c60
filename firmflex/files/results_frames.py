"""The result tables as data frames, with the rows and columns of their files."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from firmflex.files.results_columns import parts
from firmflex.files.results_rows import COLUMNS, Step, rounded
from firmflex.outcome import Outcome
from firmflex.timeline import STEP_SECONDS


def frame(outcome: Outcome, name: str) -> pd.DataFrame:
    """One table by name. It has no rows where the outcome lacks it."""
    found = list(parts(outcome, name))
    return pd.DataFrame(
        {
            column: _typed([part[index] for part in found] or [[]], kind, outcome.horizon.timezone)
            for index, (column, kind) in enumerate(COLUMNS[name].items())
        }
    )


def _typed(pieces: list[Iterable[Any]], kind: type, timezone: str) -> Any:
    values = np.concatenate([np.asarray(piece, dtype=object if kind is str else float) for piece in pieces])
    if kind is Step:
        return pd.to_datetime(values.astype(np.int64) * STEP_SECONDS, unit="s", utc=True).tz_convert(timezone)
    return pd.Series(values, dtype=str) if kind is str else rounded(values)
