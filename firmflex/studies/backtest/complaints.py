"""What agents log while they play, gathered for the results. A worker's own log reaches nobody."""

import logging
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class Complaints(logging.Handler):
    """Keeps the first message of each kind, and counts the rest."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        # A Dask worker plays several scenarios at once, each in a thread.
        if record.thread == self._thread:
            self._first.setdefault(str(record.msg), record.getMessage().rstrip("."))
            self._counts[str(record.msg)] += 1

    @property
    def lines(self) -> list[str]:
        return [
            text + (f" (the first of {count} such)" if (count := self._counts[kind]) > 1 else "")
            for kind, text in self._first.items()
        ]


@contextmanager
def gathered() -> Iterator[Complaints]:
    logger, complaints = logging.getLogger("firmflex"), Complaints()
    logger.addHandler(complaints)
    try:
        yield complaints
    finally:
        logger.removeHandler(complaints)
