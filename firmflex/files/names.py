"""Names as people type them: keys and columns."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from unicodedata import normalize

_MOST_LISTED = 20
_MOST_QUOTED = 60


def key_of(label: str) -> str:
    """A label without its letter case and punctuation, so that `Power (kW)` is `power_kw`."""
    return re.sub(r"[\W_]+", "_", normalize("NFKC", label).casefold()).strip("_")


def unit_key(unit: str) -> str:
    """The same for every spelling of a unit, such as `€/MWh` and `EUR per MWh`."""
    return re.sub("euro?", "eur", key_of(unit.replace("€", "eur"))).replace("_per_", "_")


def quoted(text: str) -> str:
    """A user's text for a message, cut short and with control characters escaped."""
    return repr(text if len(text) <= _MOST_QUOTED else text[:_MOST_QUOTED] + "...")


def choose_from(given: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else all of them."""
    by_key = {key_of(name): name for name in known}
    if nearest := get_close_matches(key_of(given), by_key, n=1, cutoff=0.7):
        return f"Perhaps you mean {by_key[nearest[0]]!r}"
    names = list(by_key.values())
    return "Use one of: " + ", ".join(names[:_MOST_LISTED]) + (", ..." if names[_MOST_LISTED:] else "")
