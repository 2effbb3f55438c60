"""How an aggregator with no record learns what its pool has promised."""

from msgspec import Struct

from firmflex.arrays import FloatArray
from firmflex.market.products import Product
from firmflex.protocols.messages.base import Body


class LedgerRequest(Body):
    """From an aggregator that takes over a pool. Asks for the days that end after this step."""

    step: int


class HeldShare(Struct, gc=False):
    product: Product
    share_kw: FloatArray
    confirmed: bool


class DayExtract(Struct, gc=False):
    """All that a member and its aggregator have told each other about a day.

    `called` has the shares of the last `Activate` of each step, or none where none came. `planning` is set
    while a joint plan waits for `FinishPlan`.
    """

    day: range
    lead_steps: int
    schedule_kw: FloatArray
    working_kw: FloatArray
    metered_kw: FloatArray
    called: list[dict[str, float] | None]
    holds: list[HeldShare]
    planning: bool = False


class LedgerExtract(Body):
    days: list[DayExtract]


class AwardsRequest(Body):
    """From an aggregator that takes over a pool. Asks for what it has won that ends after this step."""

    step: int
