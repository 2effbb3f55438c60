"""Everything that agents say to each other. docs/protocol.md gives the order in which they say it.

Every exchange is a request and one reply. Arrays over devices have a row for each device that an agent
speaks for; a sub-aggregator speaks as one row, which is the sum of all below it.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from msgspec import Struct, field

from firmflex.aggregation.book import Answer, Mix, StepPrices
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import Envelopes
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.terms import Adoption, Prospects, ReservePrices, Wishes
from firmflex.market.bidding import Lot
from firmflex.market.curves import BidCurves
from firmflex.market.products import Product
from firmflex.market.records import Activation, Bid, WorkingPoint
from firmflex.market.settlement import Tariff
from firmflex.market.sharing import Gains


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
    """To an aggregator. A sub-aggregator gives no count. A newcomer may not know the time yet.

    `balancing_groups` has a name for each device, or none where all are in the pool's own group. An agent
    that `plans` takes part in joint planning.
    """

    timed: ClassVar[bool] = False
    devices: int | None
    balancing_groups: tuple[str, ...] = ()
    plans: bool = False


class Plan(Body):
    """Asks for the schedule of one delivery day. A market adds the lots that it is going to tender."""

    day: range
    outlook: Outlook
    lots: list[Lot] = field(default_factory=list)


class Replan(Body):
    """Asks for a day's schedule at other prices, with all promises kept. A binding one replaces it."""

    day: range
    outlook: Outlook
    binding: bool


class Schedule(Body):
    power_kw: FloatArray


class BeginPlan(Body):
    prospects: Prospects


class PlanRound(Body):
    day: range
    prices: ReservePrices


class Wished(Body):
    wishes: Wishes


class AdoptPlan(Body):
    """The last wishes become the plan. `prices` weigh its reserve, ways by steps."""

    day: range
    prices: FloatArray


class Adopted(Body):
    adoption: Adoption


class FinishPlan(Body):
    """The reserve gates have closed. Asks for the final schedule."""

    day: range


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


# Between the markets of a study and its participants. Steps count from the study's start.


class CallForBids(Body):
    market: str
    steps: range


class BidList(Body):
    """A row for each bid. Spot purchases are negative, and heat bids give the number of their district."""

    power_mw: FloatArray
    price: FloatArray
    district: FloatArray | None


class BidsCleared(Body):
    """A row for each bid of the list before."""

    market: str
    awarded_mw: FloatArray
    price: FloatArray


class StepClosed(Body):
    step: int
    counts: bool


class BooksRequest(Body):
    pass


class KeptBooks(Body):
    dispatch_mw: dict[str, FloatArray]
    totals: dict[str, FloatArray]


# Between aggregator and members


class CallForFlexibility(Body):
    """Offers dearer than the limit are not wanted."""

    product: Product
    energy_price_eur_per_mwh: FloatArray
    price_limit_eur_per_mwh: float | None = None
    hold_minutes: int | None = None


class Offer(Body):
    """What can be held on top of all holds so far. An agent that has nothing replies `Done`.

    `planned_kw` is what the devices planned for this product. Any part of it can be held besides.
    """

    envelopes: Envelopes
    planned_kw: FloatArray | None = None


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
    """

    power_kw: FloatArray
    working_kw: FloatArray
    error_kw: FloatArray | None = None
    missed_share: FloatArray | None = None


class Delivered(Body):
    """An aggregator's sum of its readings, with what each product delivered in the step before."""

    power_kw: float
    working_kw: float
    delivered_kw: dict[str, float]
    error_kw: FloatArray | None = None


class MeterRequest(Body):
    day: range


class Metering(Body):
    power_kw: FloatArray
    activations: list[Activation]
    energy_eur_per_mwh: dict[str, FloatArray]
    working_points: list[WorkingPoint]


class Settlement(Body):
    """Tells an aggregator to pay its members for a day."""

    tariff: Tariff


class GainRequest(Body):
    tariff: Tariff


class GainSum(Body):
    gains: Gains


class BreakEvenRequest(Body):
    day: range


class BreakEven(Body):
    """The pay at which each device earns as much as with its spot-only plan."""

    cents: list[int]


class Payout(Body):
    """Tells a sub-aggregator to pay, with these shares of each gain going to losses and as the fee."""

    tariff: Tariff
    levy: float
    fee: float


class Payment(Body):
    """Cents by item and device, income positive."""

    day: range
    cents: dict[str, list[int]]


class Paid(Body):
    """What an aggregator has paid out in all, by item.

    `activated_kw` is the requested and the delivered feed-in by step, for each balancing group and product.
    """

    cents: dict[str, int]
    activated_kw: dict[str, dict[str, FloatArray]] = field(default_factory=dict)


# For the results of a simulation


class ReportRequest(Body):
    day: range


class Report(Body):
    schedule_kw: FloatArray
    dispatch_kw: FloatArray
    reserved_kw: dict[str, FloatArray]
    cents: dict[str, list[int]]
    beyond_limits_kwh: FloatArray | None = None


AnyBody = (
    Done | Failure | Join | Plan | Schedule | Tender | Bids | Award | SpotGate | Order
    | Replan | Quote | LimitOrder | EnergyGate | EnergyBids | WorkingPointRequest
    | CallForBids | BidList | BidsCleared | StepClosed | BooksRequest | KeptBooks
    | CallForFlexibility | Offer | PriceRound | RoundAnswer | Prepare | Prepared
    | Reserve | Accept | Refuse | Held | Confirm | Release
    | Activate | Reading | Delivered | MeterRequest | Metering | Settlement | Payment | Paid
    | ReportRequest | Report
    | BeginPlan | PlanRound | Wished | AdoptPlan | Adopted | FinishPlan
    | GainRequest | GainSum | BreakEvenRequest | BreakEven | Payout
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
