"""What a command found, as arrays and records. `firmflex.results` turns it into tables and files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.minutes import Limit, Standing, TenderMinutes
from firmflex.market.records import Activation, Bid, GroupEnergy, Trade, WorkingPoint
from firmflex.timeline import Horizon


@dataclass(frozen=True, slots=True)
class Delivery:
    """What only a played run has. Money is in whole cents by item, income positive.

    The pool's profit is the sum of all device and aggregator items. `standings` are by step, and
    `spot_only_cents` is what each device would have earned without selling reserve.
    """

    dispatch_kw: FloatArray
    trades: Sequence[Trade]
    activations: Sequence[Activation]
    device_cents: Mapping[str, IntArray]
    aggregator_cents: Mapping[str, int]
    working_points: Sequence[WorkingPoint] = ()
    group_energy: Sequence[GroupEnergy] = ()
    tenders: Sequence[TenderMinutes] = ()
    standings: Mapping[int, Standing] = field(default_factory=dict)
    spot_only_cents: IntArray | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    """Arrays are devices by steps of the horizon. `figures` joins the headline figures in the summary.

    `limit` belongs to the one product of `pool`.
    """

    title: str
    horizon: Horizon
    day_ahead_eur_per_mwh: FloatArray
    device_ids: Sequence[str]
    device_types: Sequence[str]
    schedule_kw: FloatArray
    reserved_kw: Mapping[str, FloatArray]
    bids: Sequence[Bid]
    delivery: Delivery | None = None
    warnings: Sequence[str] = ()
    figures: Mapping[str, float | int | str | bool] = field(default_factory=dict)
    limit: Limit | None = None
