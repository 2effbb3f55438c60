"""Units of power, energy and price in labels, so that W is never taken for kW, nor cents for euros."""

import re

_CURRENCIES = r"euros?|eur|€|cents?|ct|usd|\$|gbp|£|chf|rp|sek|nok|dkk|öre|øre|pln|czk|huf"
_PRICE = re.compile(
    rf"(?<![^\W\d_])(?P<money>{_CURRENCIES})(?: ?/ ?|[ _](?:per|pro|je)[ _]|_)(?P<prefix>[kmg])wh?(?:/h)?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"(?P<prefix>[kmg]?)wh?", re.IGNORECASE)
# A lone w at the end of a name may as well mean west.
_AMOUNT_IN_LABEL = re.compile(r"(?:[\[(]| in |[ _](?=[kmg]))([kmg]?wh?)[\])]?$", re.IGNORECASE)


def price_unit_in(label: str) -> str:
    """The unit as it is written, or nothing."""
    found = _PRICE.search(label)
    return found[0] if found else ""


def unit_in(label: str) -> str:
    """The same for a price, a power or an energy."""
    found = _AMOUNT_IN_LABEL.search(label)
    return price_unit_in(label) or (found[1] if found else "")


def off_scale(stated: str, wanted: str) -> bool:
    """Whether two prices, or two amounts, differ by a factor. An hour's kWh pass as kW."""
    return any(
        (one := kind.fullmatch(stated)) and (other := kind.fullmatch(wanted)) and _scale(one) != _scale(other)
        for kind in (_PRICE, _AMOUNT)
    )


def _scale(unit: re.Match[str]) -> tuple[str, str]:
    money = unit.groupdict().get("money", "").lower()
    return "eur" if money.startswith(("eur", "€")) else money, unit["prefix"].lower()
