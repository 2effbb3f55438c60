"""Put results into a folder, whole or not at all, beside files that are not ours.

The folder itself is never swapped, since it may be the current directory or hold the user's inputs. New
files are written to a hidden folder inside it and then change places with the earlier ones. `summary.json`
lists the files of its results, leaves first and arrives last, so it never stands beside a part or a mix.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from firmflex.errors import FirmFlexError, InputError, Problem, refuse
from firmflex.extras import require

SUMMARY = "summary.json"
GENERATOR = "firmflex"
RESULT_FILES = (
    "schedules.csv",
    "reservations.csv",
    "bids.csv",
    "dispatch.csv",
    "trades.csv",
    "activations.csv",
    "working_points.csv",
    "activated_energy.csv",
    "settlement.csv",
    "device_types.csv",
    "minutes.json",
    "report.html",
    SUMMARY,
)
WORK_FOLDER = ".firmflex-writing"
FORMATS = ("csv", "parquet")
Content = Iterable[str] | Callable[[BinaryIO], None]
"""Pieces of text, or what writes a binary file."""


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(Problem("format", f"{format!r} is unknown", f"Choose from {', '.join(FORMATS)}"))
    if format == "parquet":
        require("pyarrow", "parquet", "Parquet results")


def check_destination(folder: str | os.PathLike[str], format: str = "csv") -> None:
    """Raise an `InputError` where results could not be written to a folder. Does not create it."""
    check_format(format)
    folder = Path(folder)
    try:
        nearest = next(path for path in (folder, *folder.parents) if _is_there(path))
        if not nearest.is_dir():
            raise InputError(Problem(str(folder), f"{nearest} is not a folder", "Choose another --out"))
        with _alone_in(nearest):
            with tempfile.TemporaryDirectory(prefix=WORK_FOLDER, dir=nearest) as trial:
                for name in folder.relative_to(nearest).parts:
                    Path(trial, name).mkdir(exist_ok=True)
            if nearest == folder:
                _clear_up(folder)
                refuse(_foreign_files(folder, (name.replace(".csv", f".{format}") for name in RESULT_FILES)))
    except OSError as error:
        cause = f"results cannot be written here ({error.strerror})"
        raise InputError(Problem(str(folder), cause, "Choose another --out")) from error


def publish(
    folder: Path, files: Mapping[str, Content], summary: Mapping[str, Any], format: str = "csv"
) -> None:
    """Replace all earlier results with these files and their summary."""
    check_destination(folder, format)
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    listing = {**summary, "generator": GENERATOR, "files": [*files, SUMMARY]}
    text = json.dumps(listing, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder):
            try:
                _stage(folder / WORK_FOLDER / "new", {**files, SUMMARY: [text]})
                _swap(folder, [*files, SUMMARY])
            finally:
                _clear_up(folder)
    except OSError as error:
        raise FirmFlexError(f"{folder}: the results could not be written ({error.strerror}).") from error
    finally:
        for path in missing:
            with suppress(OSError):  # Goes only where a failure left it empty.
                path.rmdir()


def _is_there(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Make a second writer wait, on systems that can lock a folder."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Some network file systems have no such lock.
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def _listed(folder: Path) -> list[str]:
    """The files of the results in a folder, with the summary last. Empty where it has no summary of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        names = list(summary["files"]) if summary["generator"] == GENERATOR else None
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        return []
    if names is None:
        return []
    plain = (name for name in names if isinstance(name, str) and Path(name).name == name)
    return [*(name for name in plain if name != SUMMARY), SUMMARY]


def _earlier(folder: Path) -> list[str]:
    return [name for name in _listed(folder) if (folder / name).is_file()]


def _foreign_files(folder: Path, names: Iterable[str]) -> list[Problem]:
    ours = _earlier(folder)
    return [
        Problem(
            str(folder / name),
            f"a result file has this name, and no {SUMMARY} of FirmFlex lists it as an earlier result",
            "Move it away, or choose another --out",
        )
        for name in names
        if name not in ours and _is_there(folder / name)
    ]


def _stage(new: Path, files: Mapping[str, Content]) -> None:
    new.mkdir(parents=True)
    for name, content in files.items():
        with (new / name).open("wb") as file:
            if callable(content):
                content(file)
            else:
                # A title taken from a file name may hold bytes that are not UTF-8.
                file.writelines(piece.encode(errors="replace") for piece in content)
            file.flush()
            os.fsync(file.fileno())


def _swap(folder: Path, names: list[str]) -> None:
    new, old = folder / WORK_FOLDER / "new", folder / WORK_FOLDER / "old"
    refuse(_foreign_files(folder, names))
    old.mkdir()
    for name in reversed(_earlier(folder)):
        (folder / name).rename(old / name)
    for name in names:
        (new / name).rename(folder / name)


def _clear_up(folder: Path) -> None:
    """Undo a swap that did not finish, even one whose process was killed, and drop the work folder."""
    work = folder / WORK_FOLDER
    new, old = work / "new", work / "old"
    if old.is_dir() and (new / SUMMARY).exists():
        for name in _listed(new):
            if not (new / name).exists() and (folder / name).exists():
                (folder / name).rename(new / name)
        for path in sorted(old.iterdir(), key=lambda path: path.name == SUMMARY):
            path.rename(folder / path.name)
        old.rmdir()
    if work.exists():
        shutil.rmtree(work)
