"""A device agent's side of joint planning."""

from collections.abc import Callable

from firmflex.arrays import IntArray
from firmflex.errors import FirmFlexError
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.market.settlement import cents
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address


class DevicePlanning:
    """`own_cost_cents` gives what fuel and wear cost the devices on a day."""

    def __init__(self, group: Callable[[], Flexibility], own_cost_cents: Callable[[range], IntArray]) -> None:
        self._any_group, self._own_cost_cents = group, own_cost_cents
        self.handlers: dict[type, Handler] = {
            m.BeginPlan: self._begin,
            m.PlanRound: self._wish,
            m.AdoptPlan: self._adopt,
            m.FinishPlan: self._finish,
            m.BreakEvenRequest: self._break_even,
        }

    @property
    def _group(self) -> PlanningGroup:
        if not isinstance(group := self._any_group(), PlanningGroup):
            raise FirmFlexError("this agent does not plan for reserve")
        return group

    def _begin(self, _: Address, begin: m.BeginPlan) -> m.Done:
        self._group.begin_plan(begin.prospects)
        return m.Done()

    def _wish(self, _: Address, asked: m.PlanRound) -> m.Wished:
        return m.Wished(self._group.wishes(asked.prices))

    def _adopt(self, _: Address, adopt: m.AdoptPlan) -> m.Adopted:
        return m.Adopted(self._group.adopt_plan(adopt.prices))

    def _finish(self, _: Address, finish: m.FinishPlan) -> m.Schedule:
        self._group.finish_plan(finish.day)
        return m.Schedule(self._group.schedule_kw(finish.day))

    def _break_even(self, _: Address, request: m.BreakEvenRequest) -> m.BreakEven:
        sales_eur, cost_eur = self._group.spot_only_eur(request.day)
        return m.BreakEven((cents(sales_eur) - cents(cost_eur) + self._own_cost_cents(request.day)).tolist())
