"""Between the markets and an aggregator."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from firmflex.arrays import FloatArray
from firmflex.flexibility.group import Outlook
from firmflex.market.bidding import Lot
from firmflex.market.curves import BidCurves
from firmflex.market.minutes import LotMinutes
from firmflex.market.products import Product
from firmflex.market.records import Bid
from firmflex.protocols.messages.base import Body, Done


class Tender(Body):
    """The lots whose gate closes now."""

    lots: list[Lot]


class Bids(Body):
    bids: list[Bid]
    gap: float | None = None


class Award(Body):
    """All bids of a tender with their outcome. A lot without an award is lost."""

    lots: list[Product]
    bids: list[Bid]

    @classmethod
    def of(cls, awarded_kw: Mapping[Product, float], step: int) -> "Award":
        """The reply to `AwardsRequest`: the awards that end after a step, without their prices."""
        bids = [Bid(won, kw, 0.0, kw) for won, kw in awarded_kw.items() if won.steps.stop > step]
        return cls([bid.product for bid in bids], bids)


class Confirmed(Done):
    """The awards are passed on. For the record, the aggregator tells how each lot was negotiated."""

    minutes: list[LotMinutes]


class SpotGate(Body):
    """An auction closes for these steps, for which the pool has sold `position_kw` so far.

    Where prices are not known ahead, `outlooks` are scenarios of them and `weights` their probabilities.
    """

    lane: ClassVar[str] = "spot"
    market: str
    steps: range
    position_kw: FloatArray
    tick_kw: float
    price_limits: tuple[float, float]
    price_tick: float
    outlooks: Sequence[Outlook] = ()
    weights: Sequence[float] = ()


class Order(Body):
    curves: BidCurves


class Quote(Body):
    """The best prices in a step's order book, and what the pool has sold for that step so far."""

    lane: ClassVar[str] = "spot"
    step: int
    position_kw: float
    tick_kw: float
    bid_eur_per_mwh: float
    ask_eur_per_mwh: float
    imbalance_spread_eur_per_mwh: float


class LimitOrder(Body):
    """Sales are positive. What is not matched at once is cancelled."""

    power_kw: float
    limit_eur_per_mwh: float


class EnergyGate(Body):
    """Reserve energy bids for a step are due, in these products."""

    lane: ClassVar[str] = "spot"
    step: int
    expected_eur_per_mwh: dict[str, float]


class EnergyBids(Body):
    """A price by product for all the awarded power: to receive for `pos`, to pay for `neg`."""

    step: int
    eur_per_mwh: dict[str, float]
