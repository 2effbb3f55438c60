"""What every aggregator does for its members, whether it sells to markets or to another aggregator."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import FirmFlexError
from firmflex.market.accounts import Accounts
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.day import Day
from firmflex.protocols.derating import Derating
from firmflex.protocols.exchange import NoAnswer
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.roster import Line, Roster
from firmflex.protocols.sourcing import Sourcing

MOST_DEVICES_OF_AN_AGENT = 100_000
OWN_BALANCING_GROUP = "pool"
# So many of a member's doubts are cleared in one step.
MOST_DOUBTS = 64


class Pool:
    """Members take part from the first day that is planned after they join.

    Planning waits until `expected_members` have joined, so that a simulation does not depend on who is first.
    """

    def __init__(self, line: Line, expected_members: int = 0) -> None:
        self.line, self._expected_members = line, expected_members
        self.members: dict[Address, int | None] = {}
        self._balancing_groups: dict[Address, tuple[str, ...]] = {}
        self.planners: set[Address] = set()
        self.complete = asyncio.Event()
        if not expected_members:
            self.complete.set()
        self.days: dict[range, Day] = {}
        self.lead_steps = 0
        self.derating = Derating()

    def join(self, sender: Address, join: m.Join) -> m.Done:
        if join.devices is not None and not 0 < join.devices <= MOST_DEVICES_OF_AN_AGENT:
            raise FirmFlexError(f"an agent speaks for 1 to {MOST_DEVICES_OF_AN_AGENT:,} devices")
        if len(join.balancing_groups) not in (0, join.devices):
            raise FirmFlexError("there must be one balancing group for each device, or none")
        self.members[sender], self._balancing_groups[sender] = join.devices, join.balancing_groups
        (self.planners.add if join.plans else self.planners.discard)(sender)
        self.line.gone.discard(sender)
        if len(self.members) >= self._expected_members:
            self.complete.set()
        return m.Done()

    def leave(self, sender: Address, _: m.Leave) -> m.Done:
        """No one waits for this member any more. If it joins again, it has its place in planned days back."""
        if sender in self.members:
            del self.members[sender]
            self.line.gone.add(sender)
        return m.Done()

    def day_of(self, step: int) -> Day | None:
        return next((day for steps, day in self.days.items() if step in steps), None)

    def planned_day(self, steps: range) -> Day:
        day = self.day_of(steps.start)
        if day is None or steps.stop > day.accounts.steps.stop:
            raise FirmFlexError("these steps do not lie within a planned day")
        return day

    def sourcing(self, product: Product) -> Sourcing:
        day = self.planned_day(product.steps)
        if product not in day.sourcings:
            day.sourcings[product] = Sourcing(self.line, day.roster, product, day.accounts)
        return day.sourcings[product]

    async def plan(self, _: Address, plan: m.Plan) -> m.Schedule:
        if plan.day not in self.days:
            await self.wait_for_members()
            everyone = Roster.of(self.members)
            replies = await self.line.ask(everyone, [(everyone.members, m.Plan(plan.day, plan.outlook))])
            schedules = {
                member: reply.power_kw
                for member, reply in replies.items()
                if isinstance(reply, m.Schedule)
                and member in self.members
                and reply.power_kw.shape == (self.members[member] or 1, len(plan.day))
            }
            self.add_day(plan.day, schedules, plan.outlook.lead_steps)
            self.derating.new_day()
        return m.Schedule(self.days[plan.day].working_kw(plan.day)[None])

    def add_day(self, steps: range, schedules: Mapping[Address, FloatArray], lead_steps: int) -> Day:
        roster = Roster.of({member: self.members[member] for member in schedules})
        nobody = np.empty((0, len(steps)))
        own, pools = (
            np.concatenate([nobody, *map(schedules.__getitem__, part)])
            for part in (roster.rows, roster.pools)
        )
        self.days[steps], self.lead_steps = Day(roster, Accounts(steps, own), pools), lead_steps
        return self.days[steps]

    async def replan(self, _: Address, replan: m.Replan | m.FinishPlan) -> m.Schedule:
        """A member that gives no new schedule counts as keeping its old one."""
        day = self.planned_day(replan.day)
        roster, accounts = day.roster, day.accounts
        if replan.day != accounts.steps:
            raise FirmFlexError("only a whole day can be planned anew")
        binding, asked = True, [*(agent for agent in roster.rows if agent in self.planners), *roster.pools]
        if isinstance(replan, m.Replan):
            binding, asked = replan.binding, roster.members
        replies = await self.line.ask(roster, [(asked, replan)])

        def answered(member: Address, old_kw: FloatArray) -> FloatArray:
            reply = replies.get(member)
            fits = isinstance(reply, m.Schedule) and reply.power_kw.shape == old_kw.shape
            return reply.power_kw if fits and isinstance(reply, m.Schedule) else old_kw

        total_kw = day.working_kw(replan.day)
        for agent, rows in roster.rows.items():
            schedule_kw = answered(agent, accounts.schedule_kw[rows])
            total_kw += (schedule_kw - accounts.schedule_kw[rows]).sum(axis=0)
            if binding:
                accounts.reschedule(rows, schedule_kw)
        for row, pool in enumerate(roster.pools):
            working_kw = answered(pool, day.pool_working_kw[row, None])[0]
            total_kw += working_kw - day.pool_working_kw[row]
            if binding:
                day.pool_working_kw[row] = working_kw
        return m.Schedule(total_kw[None])

    async def wait_for_members(self) -> None:
        try:
            await asyncio.wait_for(self.complete.wait(), self.line.patience_s)
        except TimeoutError:
            raise NoAnswer(
                f"only {len(self.members)} of {self._expected_members} members have joined"
            ) from None

    async def call(self, call: m.CallForFlexibility) -> None:
        """Call for offers. Once delivery has begun, only members that deliver in full are asked for more."""
        day = self.planned_day(call.product.steps)
        factors = self.derating.factors(day.roster, len(day.accounts.schedule_kw))
        for delivering in day.delivering.values():
            factors[delivering < 1] = 0
        await self.sourcing(call.product).call(call, factors, day.silent)

    async def clear_doubts(self, doubts: Mapping[Address, Sequence[Product]]) -> list[Address]:
        """Tell members again what became of their holds, where that is decided. Returns whom it told."""
        answers: dict[Product, list[tuple[list[Address], AnyBody]]] = defaultdict(list)
        for member, products in doubts.items():
            for product in products[:MOST_DOUBTS]:
                sourcing = day.sourcings.get(product) if (day := self.day_of(product.steps.start)) else None
                if day and not (sourcing and sourcing.undecided):
                    answers[product].append(
                        ([member], sourcing.verdict(member) if sourcing else m.Release(product))
                    )
        for product, requests in answers.items():
            if day := self.day_of(product.steps.start):
                await self.line.ask(day.roster, requests)
        return sorted({member for requests in answers.values() for (member,), _ in requests})

    def forget(self, day: range) -> None:
        del self.days[day]
        known = {*self.members, *(member for other in self.days.values() for member in other.roster.members)}
        self.line.gone.intersection_update(known)
        self.planners &= known
        self._balancing_groups = {
            one: groups for one, groups in self._balancing_groups.items() if one in known
        }

    def groups_of(self, roster: Roster) -> list[str]:
        return [
            group or OWN_BALANCING_GROUP
            for agent, rows in roster.rows.items()
            for group in self._balancing_groups.get(agent) or [""] * (rows.stop - rows.start)
        ]
