"""Everything that agents say to each other. docs/protocol.md gives the order in which they say it.

Every exchange is a request and one reply. Arrays over devices have a row for each device that an agent
speaks for; a sub-aggregator speaks as one row, which is the sum of all below it.
"""

from msgspec import Struct

from firmflex.protocols.messages.base import Address, Body, Done, Failure
from firmflex.protocols.messages.delivery import (
    Activate,
    Delivered,
    Metering,
    MeterRequest,
    Reading,
    Report,
    ReportRequest,
    WorkingPointRequest,
)
from firmflex.protocols.messages.money import (
    BreakEven,
    BreakEvenRequest,
    GainRequest,
    GainSum,
    Paid,
    Payment,
    Payout,
    Settlement,
)
from firmflex.protocols.messages.planning import (
    Adopted,
    AdoptPlan,
    BeginPlan,
    FinishPlan,
    Join,
    Leave,
    Plan,
    PlanRound,
    Replan,
    Schedule,
    Wished,
)
from firmflex.protocols.messages.sourcing import (
    Accept,
    CallForFlexibility,
    Confirm,
    Held,
    Offer,
    Prepare,
    Prepared,
    PriceRound,
    Refuse,
    Release,
    Reserve,
    RoundAnswer,
)
from firmflex.protocols.messages.study import (
    BidList,
    BidsCleared,
    BooksRequest,
    CallForBids,
    KeptBooks,
    StepClosed,
)
from firmflex.protocols.messages.takeover import (
    AwardsRequest,
    DayExtract,
    HeldShare,
    LedgerExtract,
    LedgerRequest,
)
from firmflex.protocols.messages.trading import (
    Award,
    Bids,
    Confirmed,
    EnergyBids,
    EnergyGate,
    LimitOrder,
    Order,
    Quote,
    SpotGate,
    Tender,
)

__all__ = [
    "Accept", "Activate", "Address", "AdoptPlan", "Adopted", "AnyBody", "Award", "AwardsRequest", "BeginPlan",
    "BidList", "Bids", "BidsCleared", "Body", "BooksRequest", "BreakEven", "BreakEvenRequest", "CallForBids",
    "CallForFlexibility", "Confirm", "Confirmed", "DayExtract", "Delivered", "Done", "EnergyBids",
    "EnergyGate", "Failure", "FinishPlan", "GainRequest", "GainSum", "Held", "HeldShare", "Join", "KeptBooks",
    "Leave", "LedgerExtract", "LedgerRequest", "LimitOrder", "Message", "MeterRequest", "Metering", "Offer",
    "Order", "Paid", "Payment", "Payout", "Plan", "PlanRound", "Prepare", "Prepared", "PriceRound", "Quote",
    "Reading", "Refuse", "Release", "Replan", "Report", "ReportRequest", "Reserve", "RoundAnswer", "Schedule",
    "Settlement", "SpotGate", "StepClosed", "Tender", "Wished", "WorkingPointRequest",
]  # fmt: skip

AnyBody = (
    Done | Failure
    | Join | Leave | Plan | Replan | Schedule | BeginPlan
    | PlanRound | Wished | AdoptPlan | Adopted | FinishPlan
    | Tender | Bids | Award | Confirmed | SpotGate | Order | Quote
    | LimitOrder | EnergyGate | EnergyBids
    | CallForBids | BidList | BidsCleared | StepClosed | BooksRequest | KeptBooks
    | CallForFlexibility | Offer | PriceRound | RoundAnswer | Prepare | Prepared
    | Reserve | Accept | Refuse | Held | Confirm | Release
    | WorkingPointRequest | Activate | Reading | Delivered | MeterRequest | Metering
    | ReportRequest | Report
    | Settlement | GainRequest | GainSum | BreakEvenRequest | BreakEven | Payout
    | Payment | Paid
    | LedgerRequest | LedgerExtract | AwardsRequest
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
