"""What events ask of the pool, as shares of the reserve that it has sold."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from firmflex.market.products import PRODUCT_KINDS
from firmflex.timeline import STEP_SECONDS

TOP_LEVEL = 3
_JUDGED_STEPS = 7 * 96
_SLACK_KW = 1e-3
_KW_PER_UNIT = {"none": 1e-3, "k": 1.0, "M": 1e3}
Kind = Literal["level", "delta", "limit"]
_KINDS: dict[tuple[str, str], Kind] = {
    ("SIMPLE", "level"): "level",
    ("LOAD_DISPATCH", "delta"): "delta",
    ("LOAD_DISPATCH", "setpoint"): "limit",
}


@dataclass(frozen=True, slots=True)
class Call:
    """One interval of a signal, in Unix time. `value` is a level, or kW with consumption positive."""

    kind: Kind
    starts_at: float
    ends_at: float
    value: float

    def steps_from(self, step: int) -> range:
        """Of a call without an end, only the first step that is still to come."""
        first = max(int(self.starts_at // STEP_SECONDS), step)
        return range(first, math.ceil(self.ends_at / STEP_SECONDS) if self.ends_at < math.inf else first + 1)

    def share_of(self, step: int) -> float:
        seconds = min(self.ends_at, (step + 1) * STEP_SECONDS) - max(self.starts_at, step * STEP_SECONDS)
        return max(seconds, 0) / STEP_SECONDS


def calls_of(event: Mapping[str, Any]) -> list[Call]:
    """Raises `ValueError` for a signal that the pool cannot act on."""
    calls, period = [], event["active_period"]
    for signal in event["event_signals"]:
        if (kind := _KINDS.get((signal["signal_name"].upper(), signal["signal_type"]))) is None:
            raise ValueError(
                f"the signal {signal['signal_name']} of type {signal['signal_type']} is not known"
            )
        factor, ends_at = 1.0 if kind == "level" else _kw_per_unit(signal), period["dtstart"].timestamp()
        for interval in signal["intervals"]:
            # An interval without a start follows the one before, and a duration of zero has no end.
            starts_at = interval["dtstart"].timestamp() if interval.get("dtstart") else ends_at
            seconds = (interval.get("duration") or period["duration"]).total_seconds()
            ends_at, value = starts_at + (seconds or math.inf), factor * float(interval["signal_payload"])
            if not math.isfinite(value) or (kind == "level" and not 0 <= value <= TOP_LEVEL):
                raise ValueError(f"the value {value:g} is out of range")
            calls.append(Call(kind, starts_at, ends_at, value))
    return calls


def _kw_per_unit(signal: Mapping[str, Any]) -> float:
    if not (measure := signal.get("measurement")):
        return 1.0
    if measure.get("unit") != "W" or measure.get("scale") not in _KW_PER_UNIT:
        raise ValueError("the signal is not in W, kW or MW")
    return _KW_PER_UNIT[measure["scale"]]


def reserve_kw(awarded_kw: Mapping[str, float], up: bool) -> dict[str, float]:
    """The products that can be called one way. FCR follows the frequency, and no event."""
    kinds = {name: PRODUCT_KINDS[name] for name in awarded_kw}
    return {
        name: awarded_kw[name]
        for name, kind in kinds.items()
        if kind.reserve and (kind.direction.up, kind.direction.down) == (up, not up)
    }


def wanted_kw(calls: Iterable[Call], step: int, awarded_kw: Mapping[str, float], working_kw: float) -> float:
    """The rise in feed-in that the calls ask for in a step. A limit holds for every step that it touches."""
    calls, wanted = [call for call in calls if call.share_of(step)], 0.0
    for call in calls:
        if call.kind == "level":
            wanted += (
                call.share_of(step) * call.value / TOP_LEVEL * sum(reserve_kw(awarded_kw, True).values())
            )
        elif call.kind == "delta":
            wanted -= call.share_of(step) * call.value
    for call in calls:
        if call.kind == "limit":
            # A limit below zero caps the feed-in.
            wanted = (max if call.value >= 0 else min)(wanted, -call.value - working_kw)
    return wanted


def obstacle(
    calls: list[Call],
    accepted: Iterable[Call],
    now: int,
    awarded_kw: Callable[[int], Mapping[str, float]],
    working_kw: Callable[[int], float | None],
) -> str | None:
    """Why these calls cannot be met on top of the accepted ones, from the step `now` on.

    A limit is accepted on trust in a step whose working point is not yet known.
    """
    together = [*accepted, *calls]
    for call in calls:
        for step in call.steps_from(now)[:_JUDGED_STEPS]:
            sold_kw, known_kw = awarded_kw(step), working_kw(step)
            judged = [other for other in together if known_kw is not None or other.kind != "limit"]
            power_kw = wanted_kw(judged, step, sold_kw, known_kw or 0.0)
            if call.kind == "level" and call.value and not reserve_kw(sold_kw, True):
                return "no upward reserve is sold for all of its time"
            held_kw = sum(reserve_kw(sold_kw, power_kw > 0).values())
            if abs(power_kw) > held_kw + _SLACK_KW:
                return f"it takes {abs(power_kw):g} kW where {held_kw:g} kW are sold"
    return None


def shares_for(power_kw: float, awarded_kw: Mapping[str, float]) -> dict[str, float]:
    """The same share of each product that points the right way, and no more than all of it."""
    products = reserve_kw(awarded_kw, power_kw > 0)
    share = min(abs(power_kw) / sum(products.values()), 1.0) if products else 0.0
    return dict.fromkeys(products, share) if share else {}
