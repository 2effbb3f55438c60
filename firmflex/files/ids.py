"""The rules for ids, which stay text just as they were given."""

import re

from firmflex.errors import Problem
from firmflex.files.names import quoted
from firmflex.files.table import Table

_FORMULA_STARTS = ("=", "+", "-", "@")


def id_problems(table: Table) -> list[Problem]:
    problems = []
    first_rows: dict[str, int] = {}
    for row, text in enumerate(table.columns["id"]):
        if fault := _fault(text):
            problems.append(Problem(table.place(row), *fault))
        elif (first := first_rows.setdefault(text, row)) != row:
            cause = f"the id {quoted(text)} is already used on line {table.lines[first]}"
            problems.append(Problem(table.place(row), cause, "Give each its own id"))
    return problems


def _fault(text: str) -> tuple[str, str] | None:
    """The cause and remedy where some text cannot be an id."""
    if not text:
        return "the id is missing", "Give each row an id"
    if text.startswith(_FORMULA_STARTS):
        cause = f"the id {quoted(text)} starts with {text[0]!r}, which a spreadsheet would run as a formula"
        return cause, "Start it with a letter or digit"
    if not text.isprintable() and re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        return f"the id {quoted(text)} holds a line break or control character", "Remove it"
    return None
