"""The journal of a `run`: a hidden folder that is there only while the run is unfinished."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from firmflex.aggregation.assemble import Method
from firmflex.containers.journal_file import locked, opened, remove
from firmflex.containers.scenario_bytes import fingerprint
from firmflex.errors import FirmFlexError, InputError
from firmflex.scenario import Scenario

FOLDER, FILE, LOCK = ".firmflex-journal", "journal.sqlite", "run.lock"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class RunJournal:
    """All containers of a run write to one file, so even a power cut leaves them at a common moment."""

    path: Path
    terms: str


def terms_of_run(scenario: Scenario, containers: int | None, method: Method) -> str:
    version = "unreleased"
    with suppress(metadata.PackageNotFoundError):
        version = metadata.version("firmflex")
    return f"run {version} {containers or 1} {method} {fingerprint(scenario)}"


@contextmanager
def run_journal(beside: Path, terms: str, resume: bool) -> Iterator[RunJournal]:
    """It goes when the block ends well, or when a fresh run's input is refused."""
    folder = beside / FOLDER
    path, made = folder / FILE, [parent for parent in folder.parents if not parent.exists()]
    with ExitStack() as stack:
        stack.enter_context(locked(folder / LOCK))
        if resume and not path.exists():
            _log.warning("%s holds no interrupted run, so this one starts from the beginning.", beside)
        if fresh := not (resume and path.exists()):
            remove(path)
        stack.enter_context(opened(path, terms, of_run=True))
        try:
            yield RunJournal(path, terms)
        except InputError:
            if fresh:
                _clear_up(stack, folder, made)
            raise
        _clear_up(stack, folder, made)


def _clear_up(stack: ExitStack, folder: Path, made: list[Path]) -> None:
    # While it is open, where the system allows that: closing would first copy the log into the file.
    with suppress(FirmFlexError):
        remove(folder / FILE)
    stack.close()
    shutil.rmtree(folder, ignore_errors=True)
    for parent in made:
        with suppress(OSError):  # Goes only if it is empty.
            parent.rmdir()
