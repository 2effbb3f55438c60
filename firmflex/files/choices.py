"""The choices of how to read a file. Scenarios, `firmflex series` and the schema follow this table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from firmflex.errors import Problem, refuse
from firmflex.files.names import key_of, quoted
from firmflex.files.source import Source
from firmflex.files.spelling import DATE_ORDERS, DECIMAL_MARKS, REPEATED_HOURS, Spelling

_ALSO_WRITTEN = {".": "point", "dot": "point", ",": "comma", "yes": "true", "no": "false"}


@dataclass(frozen=True, slots=True)
class Choice:
    """`options` is empty where the value is free text. One that is `series_only` is not for other tables."""

    name: str
    meaning: str
    options: tuple[str, ...] = ()
    series_only: bool = False


CHOICES = (
    Choice("column", "The column to read, if not the German day-ahead price or the only one", (), True),
    Choice("zone", "The bidding zone whose price to read, such as AT", (), True),
    Choice("fill", "How to fill missing times", ("previous", "linear", "zero"), True),
    Choice("counter", "Whether the values are meter readings, to be read as kW", ("true", "false"), True),
    Choice("timezone", "Zone of times without an offset, unless the format has its own"),
    Choice("date_order", "How to read a date such as 01/05/2025", DATE_ORDERS),
    Choice("decimal_mark", "How to read a number such as 1.234", tuple(DECIMAL_MARKS)),
    Choice("repeated_hour", "Where a lone time in the repeated autumn hour belongs", REPEATED_HOURS),
    Choice("encoding", "Code page of a file without a byte-order mark, such as cp1250"),
)
COLUMNS_MEANING = "The file's own label for a column that is needed under another name, such as time"


def source_with(
    paths: Sequence[Path], given: Mapping[str, str], columns: Mapping[str, str], place: Callable[[str], str]
) -> Source:
    """Check the choices, given as text by name. `place` says where one was given."""
    values, problems = dict[str, str | None](), []
    for choice in CHOICES:
        text = given.get(choice.name)
        values[choice.name] = None if text is None else _understood(choice, text)
        if text is not None and values[choice.name] is None:
            wanted = " or ".join(choice.options) or _EXAMPLES.get(choice.name, "a name")
            problems.append(
                Problem(place(choice.name), f"{quoted(text)} is not a valid {choice.name}", f"Give {wanted}")
            )
    refuse(problems)
    spelling = Spelling(
        date_order=values["date_order"],
        decimal_mark=values["decimal_mark"],
        repeated_hour=values["repeated_hour"],
        encoding=values["encoding"],
        timezone=values["timezone"],
        columns=tuple((key_of(key), label) for key, label in columns.items()),
    )
    counter = None if values["counter"] is None else values["counter"] == "true"
    return Source(tuple(paths), values["column"], values["zone"], values["fill"], counter, spelling)


def _understood(choice: Choice, text: str) -> str | None:
    if choice.options:
        key = key_of(_ALSO_WRITTEN.get(text.lower(), text))
        return next((option for option in choice.options if key_of(option) == key), None)
    return {"timezone": timezone_named, "encoding": _encoding}.get(choice.name, lambda free: free or None)(
        text
    )


def timezone_named(text: str) -> str | None:
    try:
        return ZoneInfo(text).key
    except (KeyError, ValueError, OSError):
        return next((name for name in available_timezones() if name.lower() == text.lower()), None)


def _encoding(text: str) -> str | None:
    try:
        b"0000".decode(text)
    except (LookupError, ValueError):
        return None
    return text


_EXAMPLES = {"timezone": "a time zone such as Europe/Berlin", "encoding": "a code page such as cp1250"}
