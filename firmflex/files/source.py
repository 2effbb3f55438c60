"""One or more files, with the user's choices of how to read them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from firmflex.errors import InputError, Problem
from firmflex.files.spelling import Spelling


@dataclass(frozen=True, slots=True)
class Source:
    """`choices.CHOICES` says what the fields mean. `others` are further files with choices of their own."""

    paths: tuple[Path, ...]
    column: str | None = None
    zone: str | None = None
    fill: str | None = None
    counter: bool | None = None
    spelling: Spelling = field(default_factory=Spelling)
    others: tuple["Source", ...] = ()

    @property
    def entries(self) -> tuple["Source", ...]:
        return (replace(self, others=()), *self.others)

    @property
    def name(self) -> str:
        """For messages."""
        names = [path.name for entry in self.entries for path in entry.paths]
        return " + ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more files"


Sources = Source | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def as_source(given: Sources, column: str | None = None) -> Source:
    if not isinstance(given, Source):
        paths = [given] if isinstance(given, str | os.PathLike) else given
        given = Source(tuple(map(Path, paths)))
    if not given.paths:
        raise InputError(Problem("files", "the list is empty", "Name at least one file"))
    if column is None:
        return given
    return replace(given, column=column, others=tuple(as_source(other, column) for other in given.others))
