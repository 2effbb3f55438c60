"""What a live container keeps on disk beside its agents' journal: its clock, and a market's open days."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from firmflex.containers.journal_file import FileStore, stored


class Shelf:
    """Named bytes in a journal's kind of file. Without a store, nothing is kept."""

    def __init__(self, store: FileStore | None = None) -> None:
        self._store = store

    def read(self) -> dict[str, bytes]:
        return self._store.memories() if self._store else {}

    def write(self, changes: dict[str, bytes | None]) -> None:
        """All or nothing. None removes a name."""
        if self._store:
            self._store.append(None, changes)


@contextmanager
def shelf_in(folder: Path | None, network: str, container: str) -> Iterator[Shelf]:
    if folder is None:
        yield Shelf()
        return
    with stored(folder / f"{container}.shelf.sqlite", container, f"live {network}") as store:
        yield Shelf(store)
