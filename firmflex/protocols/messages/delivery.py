"""Activation and metering, and the reports for a simulation's results."""

from typing import ClassVar

from msgspec import field

from firmflex.arrays import FloatArray
from firmflex.market.minutes import Standing
from firmflex.market.products import Product
from firmflex.market.records import Activation, WorkingPoint
from firmflex.protocols.messages.base import Body


class WorkingPointRequest(Body):
    lane: ClassVar[str] = "delivery"
    step: int


class Activate(Body):
    """Starts a step. `shares` gives, by product, the share of the held power to deliver.

    For a product that follows a signal, that is the mean of its shares in `by_second`.
    """

    lane: ClassVar[str] = "delivery"
    step: int
    shares: dict[str, float]
    by_second: dict[str, FloatArray] | None = None


class Reading(Body, omit_defaults=True):
    """Mean power over the step before, and the working point for the step that is the lead time ahead.

    Devices that did not follow every second add their summed error in each, and each one's share missed.
    `in_doubt` asks what became of the holds that were neither confirmed nor released.
    """

    power_kw: FloatArray
    working_kw: FloatArray
    error_kw: FloatArray | None = None
    missed_share: FloatArray | None = None
    in_doubt: list[Product] = field(default_factory=list)


class Delivered(Body, omit_defaults=True):
    """An aggregator's sum of its readings, with what each product delivered in the step before.

    `missing_kw` is, by product, what it has promised for the step that begins and cannot count on.
    """

    power_kw: float
    working_kw: float
    delivered_kw: dict[str, float]
    error_kw: FloatArray | None = None
    missing_kw: dict[str, float] = field(default_factory=dict)
    standing: Standing | None = None
    in_doubt: list[Product] = field(default_factory=list)


class MeterRequest(Body):
    day: range


class Metering(Body):
    power_kw: FloatArray
    activations: list[Activation]
    energy_eur_per_mwh: dict[str, FloatArray]
    working_points: list[WorkingPoint]


class ReportRequest(Body):
    day: range


class Report(Body):
    schedule_kw: FloatArray
    dispatch_kw: FloatArray
    reserved_kw: dict[str, FloatArray]
    cents: dict[str, list[int]]
    beyond_limits_kwh: FloatArray | None = None
    spot_only_cents: list[int] | None = None
