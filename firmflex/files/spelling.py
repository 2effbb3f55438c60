"""What a user says about a table whose own cells leave it open."""

from dataclasses import dataclass

DATE_ORDERS = ("day-first", "month-first")
DECIMAL_MARKS = {"point": ".", "comma": ","}
REPEATED_HOURS = ("first", "second")


@dataclass(frozen=True, slots=True)
class Spelling:
    """With a field left at None, the file must show the answer.

    `repeated_hour` places a lone local time within the hour that autumn repeats. `columns` pairs the name
    that a reader looks for with the label that the file has.
    """

    date_order: str | None = None
    decimal_mark: str | None = None
    repeated_hour: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    columns: tuple[tuple[str, str], ...] = ()


def or_set(spelling: Spelling | None, setting: str, choices: str) -> str:
    """The end of a remedy. Without a `spelling` the caller has no settings, so none is named."""
    return f", or set {setting} (--{setting.replace('_', '-')}) to {choices}" if spelling else ""
