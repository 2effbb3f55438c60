"""Price documents (A44) of the ENTSO-E Transparency Platform."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.dates import parse_time
from firmflex.files.formats.entsoe_csv import ONLY_OTHER_AUCTIONS, auction_label
from firmflex.files.formats.layout import SeriesFile, main_zone
from firmflex.files.names import quoted
from firmflex.files.numbers import is_placeholder, parse_number
from firmflex.files.steps import Series, joined, on_steps
from firmflex.files.zones import zone_code

MOST_ELEMENTS = 5_000_000
MOST_PERIOD_DAYS = 400
_AGAIN = "Download the document again"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_INTRADAY, _VARIABLE_BLOCKS = "A07", "A03"
# The coupled day-ahead auction was hourly until this delivery day.
_QUARTER_HOURS_FROM = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


@dataclass(frozen=True, slots=True)
class _Period:
    place: str
    start: int
    end: int
    seconds: int
    holds: bool
    points: Sequence[Element]

    @property
    def rank(self) -> int:
        """Among periods that cover the same time, the coupled auction has the highest."""
        return self.seconds if self.start < _QUARTER_HOURS_FROM else -self.seconds


def read_document(text: str, name: str) -> SeriesFile:
    periods, units, zones = defaultdict(list), dict[str, str](), {}
    for number, series in enumerate(_root(text, name).findall("TimeSeries"), 1):
        zone = zone_code(_text(series, "in_Domain.mRID")) or "price"
        is_intraday = _text(series, "contract_MarketAgreement.type") == _INTRADAY
        label = auction_label(f"{zone} intraday" if is_intraday else zone, _text(series, _SEQUENCE))
        currency, per = _text(series, "currency_Unit.name"), _text(series, "price_Measure_Unit.name")
        if units.setdefault(label, unit := f"{currency or 'EUR'}/{per or 'MWH'}") != unit:
            raise InputError(Problem(name, f"{label} is in both {units[label]} and {unit}", _AGAIN))
        holds = _text(series, "curveType") == _VARIABLE_BLOCKS
        for count, period in enumerate(series.findall("Period"), 1):
            periods[label].append(_period(period, f"{name}, time series {number}, period {count}", holds))
            if label == zone:
                zones[zone] = label
    if not periods:
        raise InputError(
            Problem(name, "the document holds no prices", "Ask for days that have been auctioned")
        )

    def read(label: str) -> Series:
        return joined([_series(period, label) for period in _without_rivals(periods[label])], name)

    labels = {label: label for label in periods}
    if not zones:
        return SeriesFile(name, labels, read, units, no_default=ONLY_OTHER_AUCTIONS)
    return SeriesFile(name, labels, read, units, main_zone(zones), zones)


def _root(text: str, name: str) -> Element:
    if text.count("<") > 2 * MOST_ELEMENTS:
        raise InputError(Problem(name, f"there are over {MOST_ELEMENTS:,} elements", "Ask for fewer days"))
    try:
        root: Element = fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        cause = "the XML declares a document type or entities, which are not read"
        raise InputError(Problem(name, cause, "Give the document as ENTSO-E sends it")) from None
    except (ParseError, ValueError) as error:
        raise InputError(Problem(name, f"this is not valid XML: {error}", _AGAIN)) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "Acknowledgement_MarketDocument":
        cause = f"ENTSO-E sent no prices, but the answer {quoted(_text(root, 'Reason/text'))}"
        raise InputError(Problem(name, cause, "Ask for days that have been auctioned"))
    if root.tag != "Publication_MarketDocument" or _text(root, "type") not in ("A44", ""):
        raise InputError(Problem(name, "this XML is not a price document", "Give one of ENTSO-E's type A44"))
    return root


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period(period: Element, place: str, holds: bool) -> _Period:
    edges = [parse_time(_text(period, f"timeInterval/{edge}"), True) for edge in ("start", "end")]
    times = [int(edge.replace(tzinfo=edge.tzinfo or UTC).timestamp()) for edge in edges if edge]
    if len(times) != 2 or not 0 < times[1] - times[0] <= MOST_PERIOD_DAYS * 86400:
        cause = f"the time interval is not a start and an end up to {MOST_PERIOD_DAYS} days later"
        raise InputError(Problem(place, cause, _AGAIN))
    if not (found := re.fullmatch(r"PT([1-9][0-9]{0,2})([MH])", given := _text(period, "resolution"))):
        raise InputError(Problem(place, f"the resolution is {quoted(given)}", "Give one such as PT15M"))
    seconds = int(found[1]) * (60 if found[2] == "M" else 3600)
    return _Period(place, times[0], times[1], seconds, holds, period.findall("Point"))


def _without_rivals(periods: list[_Period]) -> list[_Period]:
    """Documents without sequence numbers tell the coupled auction from EXAA's by resolution alone."""
    starts, ends, ranks = np.array([(period.start, period.end, period.rank) for period in periods]).T
    if len({period.seconds for period in periods}) == 1:
        return periods
    return [p for p in periods if not ((starts <= p.start) & (ends >= p.end) & (ranks > p.rank)).any()]


def _series(period: _Period, label: str) -> Series:
    """Curve type A03 leaves out a point that equals the one before. In any other, that is a gap."""
    count = (period.end - period.start) // period.seconds
    prices, problems = dict[int, float](), []
    for point in period.points:
        at, amount = _text(point, "position"), _text(point, "price.amount")
        position = int(at) if re.fullmatch("[0-9]{1,9}", at) else 0
        price = math.nan if is_placeholder(amount) else parse_number(amount, ".", "EUR")
        if not 1 <= position <= count or position in prices:
            cause = f"the position {quoted(at)} is given twice, or is not one of 1 to {count}"
            problems.append(Problem(period.place, cause, _AGAIN))
        elif price is None:
            problems.append(Problem(period.place, f"the price at position {at} is {quoted(amount)}", _AGAIN))
        else:
            prices[position] = price
    refuse(problems)
    prices = dict(sorted(({1: math.nan} | prices).items()))
    starts = period.start + (np.array(list(prices)) - 1) * period.seconds
    ends = np.append(starts[1:], period.end) if period.holds else starts + period.seconds
    # An empty interval at the end makes the span that of the whole period.
    starts, ends = np.append(starts, period.end - 1), np.append(ends, period.end)
    return on_steps(period.place, label, starts, ends, np.array([*prices.values(), math.nan]))
