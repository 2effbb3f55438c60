"""One date and time as people and programs spell it."""

import re
from datetime import UTC, datetime, timedelta, timezone

from firmflex.timeline import FIRST_YEAR, LAST_YEAR

_MONTH_NAMES = (
    *("january januar jänner", "february februar", "march märz mrz", "april", "may mai", "june juni"),
    *("july juli", "august", "september", "october oktober", "november", "december dezember"),
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"wet": 0, "west": 1, "eet": 2, "eest": 3}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_PART = r"\d{1,4}|[a-zä]{3,9}"
_SPELLING = re.compile(
    rf"{_WEEKDAY}(?P<a>{_PART})(?:st|nd|rd|th)?(?P<gap>[-./ ]+)"
    rf"(?P<b>{_PART})(?:st|nd|rd|th)?[-./, ]+(?P<c>\d{{1,4}})"
    r"(?:(?:t|,? |; ?| - | at | um )(?P<hour>\d\d?)"
    r"(?:[:.](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
    rf" ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?)?"
)
_SERIAL = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_EPOCH = re.compile(r"(1\d{9})(000|\.0)?")
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30)


def parse_time(text: str, day_first: bool) -> datetime | None:
    """The time, with its offset if it has one, or None. `day_first` decides a spelling like 01/05/2025."""
    try:
        moment = _from_number(text) or _from_iso(text) or _from_spelling(text, day_first)
    except (ValueError, OverflowError):
        return None
    return moment if moment and FIRST_YEAR <= moment.year <= LAST_YEAR else None


def _from_number(text: str) -> datetime | None:
    if _SERIAL.fullmatch(text):
        return _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    epoch = _EPOCH.fullmatch(text)
    return datetime.fromtimestamp(int(epoch[1]), UTC) if epoch else None


def _from_iso(text: str) -> datetime | None:
    # The standard library would take `08.30` for a fraction of a second after eight.
    if text[13:14] == ".":
        return None
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _from_spelling(text: str, day_first: bool) -> datetime | None:
    parts = _SPELLING.fullmatch(" ".join(text.lower().split()))
    if not parts:
        return None
    year, month, day = _year_month_day(parts, day_first)
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if (hour, minute, second) == (24, 0, 0):
        return datetime(year, month, day, tzinfo=_offset(parts)) + timedelta(days=1)
    return datetime(year, month, day, hour, minute, second, tzinfo=_offset(parts))


def _year_month_day(parts: re.Match[str], day_first: bool) -> tuple[int, int, int]:
    a, b, c = parts["a"], parts["b"], parts["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or not (day_first or b.isalpha() or "." in parts["gap"]):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    return int(year) + (2000 if len(year) == 2 else 0), _MONTHS.get(month) or int(month), int(day)


def _offset(parts: re.Match[str]) -> timezone | None:
    if parts["sign"]:
        size = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
        return timezone(size if parts["sign"] == "+" else -size)
    return timezone(timedelta(hours=_ZONE_HOURS[parts["zone"]])) if parts["zone"] else None
