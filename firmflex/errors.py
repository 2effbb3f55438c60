"""The errors that a user can act on."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_PROBLEMS_SHOWN = 25


class FirmFlexError(Exception):
    """A failure with a message meant for the user. Commands print it without a traceback."""


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault in the input: where it is (file and line, key or option), why, and what to do."""

    place: str
    cause: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}." + (f" {self.remedy}." if self.remedy else "")


class InputError(FirmFlexError):
    """Bad input. Commands exit with code 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        if hidden := len(self.problems) - len(lines):
            lines.append(f"... and {hidden} more.")
        return "\n".join(lines)


def refuse(problems: Iterable[Problem]) -> None:
    """Raise all the problems at once, if there are any."""
    if found := tuple(problems):
        raise InputError(*found)
