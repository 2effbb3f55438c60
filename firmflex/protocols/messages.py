"""Everything that agents say to each other. docs/protocol.md gives the order in which they say it.

Every exchange is a request and one reply. Arrays over devices have a row for each device that an agent
speaks for; a sub-aggregator speaks as one row, which is the sum of all below it.
"""

from typing import ClassVar, NamedTuple

from msgspec import Struct

from firmflex.aggregation.book import Answer, Mix, StepPrices
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import Envelopes
from firmflex.flexibility.group import Outlook
from firmflex.market.bidding import Lot
from firmflex.market.products import Product
from firmflex.market.records import Activation, Bid
from firmflex.market.settlement import Tariff


class Address(NamedTuple):
    """An agent's name is its own only within its container. Addresses sort by agent first."""

    agent: str
    container: str


class Body(Struct, tag=True, gc=False):
    """A sender has one request at a time under way to a receiver in each lane."""

    lane: ClassVar[str] = "trade"
    timed: ClassVar[bool] = True


class Done(Body):
    pass


class Failure(Body):
    """The request was not carried out."""

    reason: str


# Joining and planning


class Join(Body):
    """To an aggregator. A sub-aggregator gives no count. A newcomer may not know the time yet."""

    timed: ClassVar[bool] = False
    devices: int | None


class Plan(Body):
    """Asks for the schedule of one delivery day."""

    day: range
    outlook: Outlook


class Schedule(Body):
    power_kw: FloatArray


# Between market and aggregator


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


class SpotGate(Body):
    """The last chance to trade these steps on a spot market, and what the pool has sold for them so far."""

    lane: ClassVar[str] = "spot"
    market: str
    steps: range
    position_kw: FloatArray


class Order(Body):
    power_kw: FloatArray


# Between aggregator and members


class CallForFlexibility(Body):
    """Offers dearer than the limit are not wanted."""

    product: Product
    energy_price_eur_per_mwh: FloatArray
    price_limit_eur_per_mwh: float | None = None
    hold_minutes: int | None = None


class Offer(Body):
    """What can be held on top of all holds so far. An agent that has nothing replies `Done`."""

    envelopes: Envelopes


class PriceRound(Body):
    product: Product
    prices: StepPrices


class RoundAnswer(Body):
    answer: Answer


class Prepare(Body):
    product: Product
    mix: Mix


class Prepared(Body):
    """The sum of the devices' mixes, and the most that they can hold."""

    mixed_kw: FloatArray
    most_kw: FloatArray


class Reserve(Body):
    """Hold these shares in all, in place of any earlier ones for the product."""

    product: Product
    share_kw: FloatArray


class Accept(Body):
    """The shares are held."""


class Refuse(Body):
    """These rows keep their earlier shares. The others accept."""

    rows: list[int]


class Held(Body):
    """A sub-aggregator's reply to `Reserve`: what its devices hold, and their price times share."""

    power_kw: FloatArray
    cost: float


class Confirm(Body):
    """The bid has won. These shares are binding, and anything held beyond them is free."""

    product: Product
    share_kw: FloatArray


class Release(Body):
    product: Product


# Delivery and settlement


class Activate(Body):
    """Starts a step. `shares` gives, by product, the share of the held power to deliver."""

    lane: ClassVar[str] = "delivery"
    step: int
    shares: dict[str, float]


class Reading(Body):
    """Mean power over the step before, and the working point for the step that is the lead time ahead."""

    power_kw: FloatArray
    working_kw: FloatArray


class Delivered(Body):
    """An aggregator's sum of its readings, with what each product delivered in the step before."""

    power_kw: float
    working_kw: float
    delivered_kw: dict[str, float]


class MeterRequest(Body):
    day: range


class Metering(Body):
    power_kw: FloatArray
    activations: list[Activation]


class Settlement(Body):
    """Tells an aggregator to pay its members for a day."""

    tariff: Tariff


class Payment(Body):
    """Cents by item and device, income positive."""

    day: range
    cents: dict[str, list[int]]


class Paid(Body):
    """What an aggregator has paid out in all, by item."""

    cents: dict[str, int]


# For the results of a simulation


class ReportRequest(Body):
    day: range


class Report(Body):
    schedule_kw: FloatArray
    dispatch_kw: FloatArray
    reserved_kw: dict[str, FloatArray]
    cents: dict[str, list[int]]


AnyBody = (
    Done | Failure | Join | Plan | Schedule | Tender | Bids | Award | SpotGate | Order
    | CallForFlexibility | Offer | PriceRound | RoundAnswer | Prepare | Prepared
    | Reserve | Accept | Refuse | Held | Confirm | Release
    | Activate | Reading | Delivered | MeterRequest | Metering | Settlement | Payment | Paid
    | ReportRequest | Report
)  # fmt: skip


class Message(Struct, frozen=True, gc=False):
    """One body from an agent to agents of one container.

    A sender's request ids rise, and a reply repeats its request's id. Times are Unix seconds of market time.
    """

    sender: str
    to: list[str]
    id: int
    reply: bool
    sent_at: float
    expires_at: float
    body: AnyBody
