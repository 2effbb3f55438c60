"""The result tables as Parquet files, with the rows and columns of the CSV files."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from firmflex.files.results_columns import parts, table_names
from firmflex.files.results_rows import COLUMNS, Step, rounded
from firmflex.outcome import Outcome
from firmflex.timeline import STEP_SECONDS


def parquet_files(outcome: Outcome) -> dict[str, Callable[[BinaryIO], None]]:
    """What writes each table of an outcome, by file name."""
    names = table_names(outcome)
    return {f"{name}.parquet": partial(_write, outcome, name) for name in COLUMNS if name in names}


def _write(outcome: Outcome, name: str, file: BinaryIO) -> None:
    types = {Step: pa.timestamp("ms", outcome.horizon.timezone), str: pa.string(), float: pa.float64()}
    kinds = COLUMNS[name]
    schema = pa.schema([(column, types[kind]) for column, kind in kinds.items()])
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for part in parts(outcome, name):
            columns = zip(part, kinds.values(), strict=True)
            arrays = [pa.array(_stored(values, kind), types[kind]) for values, kind in columns]
            writer.write_table(pa.table(arrays, schema=schema))


def _stored(values: Iterable[Any], kind: type) -> Any:
    if kind is Step:
        return np.asarray(values, dtype=np.int64) * (1000 * STEP_SECONDS)
    return values if kind is str else rounded(np.asarray(values, dtype=float))
