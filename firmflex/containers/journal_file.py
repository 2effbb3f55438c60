"""Journals in an SQLite file. docs/recovery.md gives its format."""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from firmflex.agents.base import PartyAgent
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols.journal.entries import Unwritable
from firmflex.protocols.journal.keeper import Journal

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"FFjl")
# A process that was killed with its parent may take a moment to go.
LOCK_WAIT_S = 3.0
_BUSY_S = 120.0
_AFRESH = "Remove the journal to start afresh, which forgets its commitments"
_SCHEMA = (
    "CREATE TABLE about (terms TEXT NOT NULL)",
    "CREATE TABLE pages (number INTEGER PRIMARY KEY, container TEXT NOT NULL, entries BLOB NOT NULL)",
    "CREATE TABLE memories (container TEXT, name TEXT, memory BLOB NOT NULL, PRIMARY KEY (container, name))",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


@contextmanager
def journaled(path: Path, container: MqttContainer, terms: str, of_run: bool = False) -> Iterator[Journal]:
    """The journal of a container that has all its agents and has not started. It is made if it is missing.

    `terms` names what must be the same to carry on, and holds no secret. Each commit is flushed to the disk.
    The containers `of_run` share one file without that, and halt when it cannot be written.
    """
    with (
        stored(path, container.name, terms, of_run) as store,
        closing(Journal(container.name, store, halts=of_run)) as journal,
    ):
        agents: list[PartyAgent] = list(container._agents.values())
        journal.keep(agent.exchange for agent in agents)
        yield journal


@contextmanager
def stored(path: Path, container: str, terms: str, of_run: bool = False) -> Iterator["FileStore"]:
    """The bare store, which no second process can open meanwhile."""
    with locked(lock_of(path, container)), opened(path, terms, of_run) as database:
        yield FileStore(database, path, container)


def remove(path: Path) -> None:
    """The file goes first, since SQLite ignores a log without one."""
    try:
        for suffix in ("", "-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
    except OSError as error:
        raise FirmFlexError(f"{path}: the journal cannot be removed ({error.strerror}).") from error


def lock_of(path: Path, container: str) -> Path:
    return path.with_name(f"{path.name}.{container}.lock")


@contextmanager
def locked(path: Path, wait_s: float | None = None) -> Iterator[None]:
    """SQLite's lock works on every system, and ends with the process however that ends."""
    with ExitStack() as stack:
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            wait_s = LOCK_WAIT_S if wait_s is None else wait_s
            lock = stack.enter_context(closing(sqlite3.connect(path, wait_s, isolation_level=None)))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            problem = Problem(
                str(path.parent), f"no journal can be kept here ({error})", "Choose another place"
            )
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                problem = Problem(str(path.parent), "another process uses this journal", "Stop it, or wait")
            raise InputError(problem) from error
        yield


@contextmanager
def opened(path: Path, terms: str, of_run: bool) -> Iterator[sqlite3.Connection]:
    with ExitStack() as stack:
        try:
            database = stack.enter_context(closing(sqlite3.connect(path, _BUSY_S, isolation_level=None)))
            is_new = not database.execute("SELECT 1 FROM sqlite_master").fetchall()
            if not is_new and (problem := _mismatch(database, terms, of_run)):
                raise InputError(Problem(str(path), *problem))
            database.execute("PRAGMA journal_mode = WAL")
            database.execute(f"PRAGMA synchronous = {'NORMAL' if of_run else 'FULL'}")
            if of_run:
                # The log is all that a run needs. Copying it into the file would write everything twice.
                database.execute("PRAGMA wal_autocheckpoint = 0")
            if is_new:
                with _transaction(database):
                    for statement in _SCHEMA:
                        database.execute(statement)
                    database.execute("INSERT INTO about VALUES (?)", (terms,))
        except sqlite3.Error as error:
            raise InputError(Problem(str(path), f"the journal cannot be opened ({error})")) from error
        yield database


def _mismatch(database: sqlite3.Connection, terms: str, of_run: bool) -> tuple[str, str] | None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        return "it is no journal of FirmFlex", "Move it away"
    if (found := database.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        return f"it has format {found}, and this FirmFlex reads {FORMAT}", "Use the version that wrote it"
    if database.execute("SELECT terms FROM about").fetchall() != [(terms,)]:
        remedy = "Resume with the same --containers, --method and --model, or start afresh without --resume"
        cause = "it belongs to another scenario, other options or another version of FirmFlex"
        return cause, remedy if of_run else _AFRESH
    return None


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


class FileStore:
    """One container's part of a file."""

    def __init__(self, database: sqlite3.Connection, path: Path, container: str) -> None:
        self._database, self._path, self._container = database, path, container

    def _numbers(self) -> list[int]:
        query = "SELECT number FROM pages WHERE container = ? ORDER BY number"
        return [number for (number,) in self._read(query, self._container)]

    def pages(self) -> Iterator[bytes]:
        for number in self._numbers():
            yield self._read("SELECT entries FROM pages WHERE number = ?", number)[0][0]

    def memories(self) -> dict[str, bytes]:
        return dict(self._read("SELECT name, memory FROM memories WHERE container = ?", self._container))

    def append(self, page: bytes | None, memories: Mapping[str, bytes | None]) -> None:
        with self._writing() as write:
            if page is not None:
                write("INSERT INTO pages (container, entries) VALUES (?, ?)", (self._container, page))
            for name, memory in memories.items():
                write("DELETE FROM memories WHERE container = ? AND name = ?", (self._container, name))
                if memory is not None:
                    write("INSERT INTO memories VALUES (?, ?, ?)", (self._container, name, memory))

    def replace_first(self, count: int, page: bytes) -> None:
        last = self._numbers()[count - 1]
        with self._writing() as write:
            write("DELETE FROM pages WHERE container = ? AND number <= ?", (self._container, last))
            write("INSERT INTO pages VALUES (?, ?, ?)", (last, self._container, page))

    def _read(self, query: str, value: object) -> list[Any]:
        try:
            return self._database.execute(query, (value,)).fetchall()
        except sqlite3.Error as error:
            raise FirmFlexError(f"{self._path}: the journal cannot be read ({error}). {_AFRESH}.") from error

    @contextmanager
    def _writing(self) -> Iterator[Callable[[str, tuple[object, ...]], object]]:
        try:
            with _transaction(self._database):
                yield self._database.execute
        except sqlite3.Error as error:
            raise Unwritable(f"{self._path}: the journal cannot be written ({error}). Make room.") from error
