"""What every aggregator does for its members, whether it sells to markets or to another aggregator."""

import asyncio
from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import FirmFlexError
from firmflex.market.accounts import Accounts
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import NoAnswer
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.roster import Line, Roster
from firmflex.protocols.sourcing import Sourcing
from firmflex.timeline import STEP_SECONDS

MOST_DEVICES_OF_AN_AGENT = 100_000
OWN_BALANCING_GROUP = "pool"


@dataclass(slots=True)
class Day:
    """One delivery day. `pool_working_kw` is the working point of each sub-aggregator, by step."""

    roster: Roster
    accounts: Accounts
    pool_working_kw: FloatArray
    sourcings: dict[Product, Sourcing] = field(default_factory=dict)
    # While a joint plan waits to be finished, the spot profit that it gives up for each product.
    displaced_eur: dict[Product, float] = field(default_factory=dict)

    def working_kw(self, steps: range) -> FloatArray:
        first = steps.start - self.accounts.steps.start
        columns = slice(first, first + len(steps))
        total: FloatArray = self.accounts.working_kw[:, columns].sum(axis=0)
        total += self.pool_working_kw[:, columns].sum(axis=0)
        return total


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
        self._days: dict[range, Day] = {}
        self._lead_steps = 0

    def join(self, sender: Address, join: m.Join) -> m.Done:
        if join.devices is not None and not 0 < join.devices <= MOST_DEVICES_OF_AN_AGENT:
            raise FirmFlexError(f"an agent speaks for 1 to {MOST_DEVICES_OF_AN_AGENT:,} devices")
        if len(join.balancing_groups) not in (0, join.devices):
            raise FirmFlexError("there must be one balancing group for each device, or none")
        self.members[sender], self._balancing_groups[sender] = join.devices, join.balancing_groups
        (self.planners.add if join.plans else self.planners.discard)(sender)
        if len(self.members) >= self._expected_members:
            self.complete.set()
        return m.Done()

    def day_of(self, step: int) -> Day | None:
        return next((day for steps, day in self._days.items() if step in steps), None)

    def planned_day(self, steps: range) -> Day:
        day = self.day_of(steps.start)
        if day is None or steps.stop > day.accounts.steps.stop:
            raise FirmFlexError("these steps do not lie within a planned day")
        return day

    def sourcing(self, product: Product) -> Sourcing:
        day = self.planned_day(product.steps)
        if product not in day.sourcings:
            day.sourcings[product] = Sourcing(self.line, day.roster, product, day.accounts.shares_kw(product))
        return day.sourcings[product]

    async def plan(self, _: Address, plan: m.Plan) -> m.Schedule:
        if plan.day not in self._days:
            await self._wait_for_members()
            everyone = Roster.of(self.members)
            replies = await self.line.ask(everyone, [(everyone.members, m.Plan(plan.day, plan.outlook))])
            schedules = {
                member: reply.power_kw
                for member, reply in replies.items()
                if isinstance(reply, m.Schedule)
                and reply.power_kw.shape == (self.members[member] or 1, len(plan.day))
            }
            roster = Roster.of({member: self.members[member] for member in schedules})
            nobody = np.empty((0, len(plan.day)))
            own, pools = (
                np.concatenate([nobody, *map(schedules.__getitem__, part)])
                for part in (roster.rows, roster.pools)
            )
            self._days[plan.day] = Day(roster, Accounts(plan.day, own), pools)
            self._lead_steps = plan.outlook.lead_steps
        return m.Schedule(self._days[plan.day].working_kw(plan.day)[None])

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

    async def _wait_for_members(self) -> None:
        try:
            await asyncio.wait_for(self.complete.wait(), self.line.patience_s)
        except TimeoutError:
            raise NoAnswer(
                f"only {len(self.members)} of {self._expected_members} members have joined"
            ) from None

    async def activate(self, _: Address, activate: m.Activate) -> m.Delivered:
        step, ahead = activate.step, activate.step + self._lead_steps
        before, now, later = self.day_of(step - 1), self.day_of(step), self.day_of(ahead)
        rosters = {id(day): day.roster for day in (before, now, later) if day}.values()
        if not rosters:
            raise FirmFlexError(f"step {step} lies in no planned day")
        if now:
            now.accounts.activate(step, activate.shares)
        members = list(dict.fromkeys(member for roster in rosters for member in roster.members))
        replies = await self.line.ask(
            max(rosters, key=lambda roster: len(roster.pools)), [(members, activate)]
        )
        power_kw, delivered_kw = _meter(before, step - 1, replies) if before else (0.0, {})
        return m.Delivered(
            power_kw,
            _note_working_points(later, ahead, replies) if later else 0.0,
            delivered_kw,
            _errors(before, step - 1, replies) if before else None,
        )

    def forget(self, day: range) -> None:
        del self._days[day]

    def groups_of(self, roster: Roster) -> list[str]:
        return [
            group or OWN_BALANCING_GROUP
            for agent, rows in roster.rows.items()
            for group in self._balancing_groups.get(agent) or [""] * (rows.stop - rows.start)
        ]


def _errors(day: Day, step: int, replies: dict[Address, AnyBody]) -> FloatArray | None:
    """The members' summed error in each second, if any has one. Notes the share that each device missed."""
    erring = {
        member: (reply, reply.error_kw)
        for member, reply in replies.items()
        if isinstance(reply, m.Reading | m.Delivered)
        and reply.error_kw is not None
        and reply.error_kw.shape == (STEP_SECONDS,)
    }
    if not erring:
        return None
    for member, (reply, _) in erring.items():
        missed, rows = getattr(reply, "missed_share", None), day.roster.rows.get(member)
        if rows and missed is not None and missed.shape == (rows.stop - rows.start,):
            day.accounts.missed_share[rows, step - day.accounts.steps.start] = missed
    total_kw: FloatArray = np.sum([erring[member][1] for member in sorted(erring)], axis=0)
    return total_kw


def _column(day: Day, replies: dict[Address, AnyBody], name: str, fallback_kw: FloatArray) -> FloatArray:
    """One field of the device agents' readings, with the fallback for those that gave none."""
    parts = []
    for agent, rows in day.roster.rows.items():
        reply = replies.get(agent)
        given = getattr(reply, name) if isinstance(reply, m.Reading) else None
        parts.append(
            given if given is not None and given.shape == (rows.stop - rows.start,) else fallback_kw[rows]
        )
    return np.concatenate(parts) if parts else fallback_kw


def _meter(day: Day, step: int, replies: dict[Address, AnyBody]) -> tuple[float, dict[str, float]]:
    """A member without a reading counts as having run its working point, and so delivered nothing."""
    accounts, column = day.accounts, step - day.accounts.steps.start
    accounts.metered_kw[:, column] = _column(day, replies, "power_kw", accounts.working_kw[:, column])
    power_kw, delivered_kw = float(accounts.metered_kw[:, column].sum()), accounts.delivered_kw(step)
    for row, pool in enumerate(day.roster.pools):
        if isinstance(reply := replies.get(pool), m.Delivered):
            power_kw += reply.power_kw
            for product in delivered_kw:
                delivered_kw[product] += reply.delivered_kw.get(product, 0.0)
        else:
            power_kw += float(day.pool_working_kw[row, column])
    return power_kw, delivered_kw


def _note_working_points(day: Day, step: int, replies: dict[Address, AnyBody]) -> float:
    accounts, column = day.accounts, step - day.accounts.steps.start
    accounts.working_kw[:, column] = _column(day, replies, "working_kw", accounts.working_kw[:, column])
    for row, pool in enumerate(day.roster.pools):
        if isinstance(reply := replies.get(pool), m.Delivered):
            day.pool_working_kw[row, column] = reply.working_kw
    return float(day.working_kw(range(step, step + 1))[0])
