"""The row of units that some tables have below their header."""

import re
from collections.abc import Iterator, Sequence

from firmflex.errors import Problem
from firmflex.files.names import key_of

_SCALED = r"[kmg]?wh?"
_BARE = re.compile(
    rf"[\[(]?(-|%|°c|k|text|share|utc|(eur|€|ct|k|{_SCALED})(/(h|k|{_SCALED}))*)[\])]?|\[\D*\]|\(\D*\)",
    re.IGNORECASE,
)
# As energy-charts writes them: `Price (EUR/MWh, EUR/tCO2)`.
_NAMED = re.compile(rf"[^\W\d][\w\s]*\s\((%|°c|eur/\w+|{_SCALED})(,[^()]*)?\)", re.IGNORECASE)


def units_in(row: Sequence[str]) -> list[str] | None:
    """Each cell's unit, or None where the row holds data."""
    named = [_NAMED.fullmatch(cell) for cell in row]
    filled = [(cell, found) for cell, found in zip(row, named, strict=True) if cell]
    if all(found or _BARE.fullmatch(cell) for cell, found in filled) or (
        any(named) and not row[0] and not any(cell[0].isdigit() for cell, _ in filled)
    ):
        return [found[1] if found else cell.strip("[]() ") for cell, found in zip(row, named, strict=True)]
    return None


def wrong_units(units: dict[str, str], place: str) -> Iterator[Problem]:
    for key, unit in units.items():
        named, given = key.rpartition("_")[2], key_of(unit).rpartition("_")[2]
        if named != given and re.fullmatch(_SCALED, named) and re.fullmatch(_SCALED, given):
            yield Problem(place, f"{key} is given in {unit}", "Convert it to the unit in the column's name")
