"""Between the markets of a study and its participants. Steps count from the study's start."""

from firmflex.arrays import FloatArray
from firmflex.protocols.messages.base import Body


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
