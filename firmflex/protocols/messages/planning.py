"""Joining a pool, and planning a day."""

from typing import ClassVar

from msgspec import field

from firmflex.arrays import FloatArray
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.terms import Adoption, Prospects, ReservePrices, Wishes
from firmflex.market.bidding import Lot
from firmflex.protocols.messages.base import Body


class Join(Body):
    """To an aggregator. A sub-aggregator gives no count. A newcomer may not know the time yet.

    `balancing_groups` has a name for each device, or none where all are in the pool's own group. An agent
    that `plans` takes part in joint planning.
    """

    timed: ClassVar[bool] = False
    devices: int | None
    balancing_groups: tuple[str, ...] = ()
    plans: bool = False


class Leave(Body):
    """To an aggregator, from a member that stops. What it holds is then covered by others."""

    timed: ClassVar[bool] = False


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
