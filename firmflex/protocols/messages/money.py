"""Settling a day."""

from msgspec import field

from firmflex.arrays import FloatArray
from firmflex.market.settlement import Tariff
from firmflex.market.sharing import Gains
from firmflex.protocols.messages.base import Body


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
