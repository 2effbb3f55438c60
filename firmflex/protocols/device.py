"""A device agent's side of the negotiation."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.devices.connector import Connector, FollowsSeconds, Measurement, Swings
from firmflex.errors import FirmFlexError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.ledger import Hold, HoldKey
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.settlement import FUEL_AND_WEAR, cents
from firmflex.protocols import messages as m
from firmflex.protocols.device_books import DeviceBooks, buyer, hold_key
from firmflex.protocols.device_planning import DevicePlanning
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address
from firmflex.timeline import STEP_MINUTES, STEP_SECONDS

_DONE, _ACCEPT = m.Done(), m.Accept()


@runtime_checkable
class Replans(Protocol):
    """Flexibility that can answer new prices with a new schedule. Any other keeps its first."""

    def replan(self, day: range, outlook: Outlook, binding: bool) -> FloatArray: ...


class DeviceSide:
    """Answers its aggregators from its own model and ledger, neither of which it ever sends.

    `recorder`, where there is one, may also ask what the devices did, to write a simulation's results. An
    agent that `plans` must have a `PlanningGroup`.
    """

    def __init__(
        self,
        plan: Callable[[Outlook], Flexibility],
        connector: Connector,
        aggregators: Collection[Address],
        recorder: Address | None = None,
        balancing_groups: Sequence[str] = (),
        plans: bool = False,
    ) -> None:
        # A schedule that changes for one aggregator would upset the trades of another.
        self.plans = plans and len(aggregators) == 1
        self._make_group, self._connector = plan, connector
        self.aggregators, self._recorder = aggregators, recorder
        self.balancing_groups = tuple(balancing_groups) if any(balancing_groups) else ()
        self._planned: Flexibility | None = None
        self._step = -1
        self._reading: m.Reading | None = None
        self._activation: dict[str, dict[str, float]] = {}
        self._by_second: dict[str, dict[str, FloatArray]] = {}
        self._fed_kw: dict[int, FloatArray] = {}
        self._beyond_limits_kwh: FloatArray | None = None
        self._dispatch_kw: FloatArray = np.empty((0, 0))
        self._payments: dict[tuple[int, Address], dict[str, list[int]]] = {}
        handlers: dict[type, Handler] = {
            m.Plan: self._plan,
            m.Replan: self._replan,
            m.CallForFlexibility: self._offer,
            m.Reserve: self._reserve,
            m.Confirm: self._confirm,
            m.Release: self._release,
            m.Activate: self._activate,
            m.Payment: self._payment,
            m.ReportRequest: self._report,
            **DevicePlanning(lambda: self.group, self._own_cost_cents).handlers,
        }
        self.books = DeviceBooks(lambda: self.holds)
        self.handlers = self.books.kept_by(handlers)

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return sender == self._recorder if isinstance(body, m.ReportRequest) else sender in self.aggregators

    @property
    def group(self) -> Flexibility:
        if self._planned is None:
            raise FirmFlexError("no prices have come to plan with")
        return self._planned

    @property
    def holds(self) -> Mapping[HoldKey, Hold]:
        return self.group.ledger.holds

    def _plan(self, _: Address, plan: m.Plan) -> m.Schedule:
        if self._planned is None:
            self._planned = self._make_group(plan.outlook)
            self._dispatch_kw = self._planned.schedule_kw(self._planned.steps)
        return m.Schedule(self._planned.schedule_kw(plan.day))

    def _replan(self, _: Address, replan: m.Replan) -> m.Schedule:
        if isinstance(group := self.group, Replans):
            return m.Schedule(group.replan(replan.day, replan.outlook, replan.binding))
        return m.Schedule(group.schedule_kw(replan.day))

    def _offer(self, _: Address, call: m.CallForFlexibility) -> m.Offer | m.Done:
        """What a device has planned for is on offer whatever the price limit."""
        product, group, energy_price = call.product, self.group, call.energy_price_eur_per_mwh
        planned_kw = None
        if isinstance(group, PlanningGroup):
            hold_steps = (call.hold_minutes or 0) // STEP_MINUTES
            lot = product.name, product.kind.direction, product.steps, hold_steps
            envelopes, planned_kw = group.planned_offer(*lot, energy_price)
        else:
            envelopes = group.envelopes(product.kind.direction, product.steps, energy_price)
        if call.price_limit_eur_per_mwh is not None:
            dear = envelopes.price_eur_per_mwh > call.price_limit_eur_per_mwh
            envelopes.table[dear if planned_kw is None else dear & (planned_kw.sum(axis=1) == 0), CAP] = 0
        return (
            m.Offer(envelopes, planned_kw)
            if planned_kw is not None or envelopes.table[:, CAP].any()
            else _DONE
        )

    def _reserve(self, sender: Address, reserve: m.Reserve) -> m.Accept | m.Refuse:
        product = reserve.product
        refused = self.group.hold(
            hold_key(sender, product), product.kind.direction, product.steps, reserve.share_kw
        )
        return m.Refuse(np.flatnonzero(refused).tolist()) if refused.any() else _ACCEPT

    def _confirm(self, sender: Address, confirm: m.Confirm) -> m.Done:
        self.group.confirm(hold_key(sender, confirm.product), confirm.share_kw)
        return _DONE

    def _release(self, sender: Address, release: m.Release) -> m.Done:
        self.group.release(hold_key(sender, release.product))
        return _DONE

    def _activate(self, sender: Address, activate: m.Activate) -> m.Reading:
        group, step = self.group, activate.step
        if step < self._step or not group.steps.start <= step <= group.steps.stop:
            raise FirmFlexError(f"step {step} is past or outside the horizon")
        if step > self._step or self._reading is None:
            if (measured := self._connector.read(step)) is None:
                raise FirmFlexError("there is no fresh reading of the device")
            if step > group.first_step:
                self._dispatch_kw[:, step - 1 - group.first_step] = measured.power_kw
            self._step, self._activation, self._by_second = step, {}, {}
            self._reading = m.Reading(measured.power_kw, group.advance(step, measured.state_kwh))
            if measured.following or measured.beyond_limits_kwh is not None:
                self._note(step - 1, measured, self._reading)
        if step < group.steps.stop:
            self._activation[buyer(sender)] = activate.shares
            if activate.by_second or self._by_second:
                self._by_second[buyer(sender)] = activate.by_second or {}
            if not (self._by_second and self._follow(step)):
                self._connector.apply(step, group.setpoint_kw(step, self._activation))
        return self._reading

    def _follow(self, step: int) -> bool:
        """Hand the connector the step's calls by the second, if any concerns these devices and it can."""
        held = dict.fromkeys(
            (key.buyer, key.product)
            for key, hold in self.group.ledger.holds.items()
            if step in hold.steps and key.product in self._activation.get(key.buyer, {})
        )
        if not (held and isinstance(self._connector, FollowsSeconds)):
            return False
        working_kw, shares = self.group.setpoint_kw(step, {}), np.empty((len(held), STEP_SECONDS))
        reserved_kw = [
            self.group.setpoint_kw(step, {holder: {name: 1.0}}) - working_kw for holder, name in held
        ]
        for row, (holder, name) in enumerate(held):
            called = self._by_second.get(holder, {}).get(name, self._activation[holder][name])
            shares[row] = np.clip(called, -1 if PRODUCT_KINDS[name].direction is Direction.BOTH else 0, 1)
        self._connector.follow(step, working_kw, Swings(np.array(reserved_kw), shares))
        return True

    def _note(self, step: int, measured: Measurement, reading: m.Reading) -> None:
        """Keep what a step's mean power does not tell."""
        if following := measured.following:
            self._fed_kw[step] = following.fed_kw
            if following.error_kw.any():
                reading.error_kw, reading.missed_share = following.error_kw, following.missed_share
        if (beyond := measured.beyond_limits_kwh) is not None:
            before = self._beyond_limits_kwh
            self._beyond_limits_kwh = beyond if before is None else np.maximum(before, beyond)

    def _payment(self, sender: Address, payment: m.Payment) -> m.Done:
        self._payments[payment.day.start, sender] = payment.cents
        return _DONE

    def _own_cost_cents(self, day: range) -> IntArray:
        fed_kw = self._dispatch_kw[:, self.group.columns(day)].copy()
        for step in self._fed_kw.keys() & day:
            fed_kw[:, step - day.start] = self._fed_kw[step]
        return cents(self.group.fuel_and_wear_eur(day, fed_kw))

    def _report(self, _: Address, request: m.ReportRequest) -> m.Report:
        group, day = self.group, request.day
        dispatch_kw = self._dispatch_kw[:, group.columns(day)]
        reserved: dict[str, FloatArray] = {}
        for key, hold in group.ledger.holds.items():
            if hold.confirmed and key.start in day:
                shares = reserved.setdefault(key.product, np.zeros_like(dispatch_kw))
                shares[:, key.start - day.start : hold.steps.stop - day.start] += hold.share_kw
        money = {FUEL_AND_WEAR: -self._own_cost_cents(day)}
        for aggregator in self.aggregators:
            for item, amounts in self._payments.get((day.start, aggregator), {}).items():
                money[item] = money.get(item, 0) + np.array(amounts)
        paid = {item: amounts.tolist() for item, amounts in money.items()}
        report = m.Report(group.schedule_kw(day), dispatch_kw, reserved, paid, self._beyond_limits_kwh)
        if self.plans and isinstance(group, PlanningGroup):
            sales_eur, cost_eur = group.spot_only_eur(day)
            report.spot_only_cents = (cents(sales_eur) - cents(cost_eur)).tolist()
        return report
