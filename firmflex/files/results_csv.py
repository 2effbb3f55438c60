"""The result tables as CSV text, in pieces, so that a large fleet's tables are never in memory at once."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.files.results_rows import COLUMNS, DECIMALS, Row, Step, held, record_rows, rounded, sold_share
from firmflex.outcome import Outcome
from firmflex.timeline import Horizon


def csv_files(outcome: Outcome) -> dict[str, Iterator[str]]:
    """Each table of an outcome by file name."""
    times = [outcome.horizon.local(step).isoformat() + "," for step in outcome.horizon.steps]
    ids = [_quoted(device) for device in outcome.device_ids]
    bodies = {
        "schedules": _every_step(times, ids, outcome.schedule_kw),
        "reservations": _reservations(times, ids, outcome),
    }
    if outcome.delivery is not None:
        bodies["dispatch"] = _every_step(times, ids, outcome.delivery.dispatch_kw)
    for name, rows in record_rows(outcome).items():
        bodies[name] = _records(rows, COLUMNS[name], outcome.horizon)
    return {f"{name}.csv": _headed(name, bodies[name]) for name in COLUMNS if name in bodies}


def _headed(name: str, body: Iterator[str]) -> Iterator[str]:
    yield ",".join(COLUMNS[name]) + "\n"
    yield from body


def _quoted(text: str) -> str:
    plain = not ("," in text or '"' in text or "\n" in text or "\r" in text)
    return text if plain else '"' + text.replace('"', '""') + '"'


def _lines(times: Sequence[str], label: str, power_kw: FloatArray) -> str:
    """`power_kw` has a value, or a row of values, for each time."""
    # One format operation for all of a device's rows is several times faster than one for each row.
    line_end = label.replace("%", "%%") + f",%.{DECIMALS}f" * (power_kw.size // len(times)) + "\n"
    return (line_end.join(times) + line_end) % tuple(rounded(power_kw).ravel().tolist())


def _every_step(times: Sequence[str], ids: Sequence[str], power_kw: FloatArray) -> Iterator[str]:
    for device, row in zip(ids, power_kw, strict=True):
        yield _lines(times, device, row)


def _reservations(times: Sequence[str], ids: Sequence[str], outcome: Outcome) -> Iterator[str]:
    stamps = np.array(times, dtype=object)
    for product, power_kw in sorted(outcome.reserved_kw.items()):
        holds, sold = held(power_kw), sold_share(outcome, product)
        parts = np.column_stack([sold, 1 - sold])
        for row in np.flatnonzero(holds.any(axis=1)).tolist():
            at = holds[row]
            yield _lines(stamps[at].tolist(), f"{ids[row]},{product}", power_kw[row, at, None] * parts[at])


def _records(rows: Iterable[Row], columns: dict[str, type], horizon: Horizon) -> Iterator[str]:
    def cell(value: str | float, column: str) -> str:
        if isinstance(value, str):
            return _quoted(value)
        if columns[column] is Step:
            return horizon.local(int(value)).isoformat()
        return f"{value:z.{2 if column == 'amount_eur' else DECIMALS}f}"

    for row in rows:
        yield ",".join(map(cell, row, columns)) + "\n"
