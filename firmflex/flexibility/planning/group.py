"""Stores that plan for reserve, and may manage it by recharging."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility.compiled import over_rows
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, LEAST_KW, Envelopes
from firmflex.flexibility.firmness import EXPECTED, PLANNED, SCHEDULE, WORKING, check_rows
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import Hold, HoldKey
from firmflex.flexibility.managed_group import ManagedGroup
from firmflex.flexibility.planning.answer import SPAN, Day
from firmflex.flexibility.planning.draft import Draft, calendar
from firmflex.flexibility.planning.fitting import bounds_rows, clip_rows, narrow_rows, track_rows
from firmflex.flexibility.planning.stages import ALL_MANAGED
from firmflex.flexibility.planning.terms import WAYS, Adoption, Prospects, ReservePrices, Wishes
from firmflex.flexibility.schedule import cheapest_plans, cheapest_schedules, states_after
from firmflex.timeline import MWH_PER_KW_STEP

# The buyer of what a device means to sell. Such a hold keeps other products out until its own is called for.
INTENTION = ""
# A wish below this share of the device's range of power is an artefact of the barrier.
LEAST_WISH = 0.01
REFINEMENTS = 4
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class PlanningGroup(ManagedGroup):
    """`number` is that of the first device within its fleet. It spreads the devices' turns to review."""

    def __init__(
        self,
        stores: Stores,
        first_step: int,
        outlook: Outlook,
        own_plan_kw: Mapping[int, FloatArray],
        number: int = 0,
    ) -> None:
        super().__init__(stores, first_step, outlook, own_plan_kw)
        self._own_plan = np.isin(np.arange(len(self)), list(own_plan_kw))
        self._turns: FloatArray = np.arange(number, number + len(self), dtype=float) * _GOLDEN_RATIO % 1
        self._spot_only_kw = self._courses[:, SCHEDULE].copy()
        self._called: HoldKey | None = None
        self._draft: tuple[Prospects, Draft, FloatArray] | None = None

    def _income_eur(self, power_kw: FloatArray, columns: slice) -> FloatArray:
        cost = self.stores.feed_cost_eur_per_mwh[:, columns] * power_kw.clip(min=0)
        income: FloatArray = (self._prices[columns] * power_kw - cost).sum(axis=1) * MWH_PER_KW_STEP
        return income

    def spot_only_eur(self, steps: range) -> tuple[FloatArray, FloatArray]:
        """The devices' net spot sales, and their fuel and wear, if they never sold reserve."""
        power_kw = self._spot_only_kw[:, self.columns(steps)]
        sales_eur = (power_kw * self._prices[self.columns(steps)]).sum(axis=1) * MWH_PER_KW_STEP
        return sales_eur, self.fuel_and_wear_eur(steps, power_kw)

    def begin_plan(self, prospects: Prospects) -> None:
        start = self.columns(prospects.steps).start
        if start < self._present.open_column or any(
            key.start >= prospects.steps.start for key in self.ledger.holds
        ):
            raise ValueError("a day can be planned only before anything is sold for it")
        layers = calendar(prospects, self._tail_steps, len(self.steps) - start)
        viable, before = np.empty((len(self), layers.shape[1], 2)), np.empty((len(self), 3))
        over_rows(bounds_rows, len(self), *self._situation(), start, viable, before)
        gaps = np.column_stack([before[:, 0], before[:, 0] - before[:, 1], before[:, 2] - before[:, 0]])
        hold_steps = np.array(
            [
                min((one.hold_steps for one in prospects.prospects if one.direction is way), default=0)
                for way in WAYS
            ]
        )
        stores, price = self.stores, float(prospects.usual_price)
        day = Day(
            stores.table,
            self._courses,
            viable,
            gaps,
            self._own_plan,
            self._prices,
            start,
            layers,
            hold_steps,
            any(one.direction is Direction.BOTH for one in prospects.prospects),
            price,
        )
        has_state = (stores.per_kw_drawn + stores.per_kw_fed).max(axis=1) > 0
        self._draft = prospects, Draft(day, len(prospects.blocks), has_state, self._turns), before

    def wishes(self, asked: ReservePrices) -> Wishes:
        if self._draft is None:
            raise ValueError("no day is being planned")
        if not asked.prices.shape == asked.settled.shape == (len(WAYS), len(self._draft[0].steps)):
            raise ValueError("there must be a price for each kind of reserve and step")
        return self._draft[1].answer(asked)

    def adopt_plan(self, prices: FloatArray) -> Adoption:
        """Make the last answer the schedule, and keep its reserve as intentions.

        The spot profit given up is shared out among the prospects by what their reserve earns at these
        prices.
        """
        if self._draft is None:
            raise ValueError("no day is being planned")
        (prospects, draft, before), self._draft = self._draft, None
        start, steps = draft.day.first, len(prospects.steps)
        exact = min(steps + self._tail_steps, len(self.steps) - start)
        plan_kw = np.empty((len(self), exact))
        tracked = (start, before, draft.day.viable, draft.answers, self._own_plan, plan_kw)
        over_rows(track_rows, len(self), self.stores.table, self._courses, *tracked)
        spot_eur = self._income_eur(self._courses[:, SCHEDULE, start:], slice(start, None))
        day = draft.answers[:, :, :steps]
        wishing = (day[:, :SPAN].sum(axis=1) > LEAST_WISH * day[:, SPAN]).any(axis=1)
        planned = ~self._own_plan & (draft.patterns >= 0) & wishing
        self._reschedule(start, self._continued(start, before[:, 0], plan_kw), planned, keep_cheaper=False)
        given_up_eur = spot_eur - self._income_eur(self._courses[:, SCHEDULE, start:], slice(start, None))
        wishes_kw = self._intend(prospects, draft, before, exact)
        self._give_up_unfirm(prospects, wishes_kw)
        earned = np.array(
            [
                wishes_kw[:, way, cells] @ prices[way, cells]
                for way, cells in map(prospects.cells, prospects.prospects)
            ]
        )
        total = earned.sum(axis=0)
        displaced: FloatArray = earned @ np.divide(
            given_up_eur.clip(min=0), total, out=np.zeros_like(total), where=total > 0
        )
        return Adoption(displaced, int((draft.patterns < 0).sum()))

    def _rest(self, start: int, state_kwh: FloatArray) -> Stores:
        return Stores(self.stores.table[:, :, start:].copy(), np.ascontiguousarray(state_kwh))

    def _continued(self, start: int, state_kwh: FloatArray, plan_kw: FloatArray) -> FloatArray:
        """A plan, followed to the end of the horizon by the cheapest from where it leaves off."""
        if (stop := start + plan_kw.shape[1]) == len(self.steps):
            return plan_kw
        covered = Stores(self.stores.table[:, :, start:stop].copy(), np.ascontiguousarray(state_kwh))
        rest = self._rest(stop, states_after(covered, plan_kw)[:, -1])
        return np.hstack([plan_kw, cheapest_schedules(rest, self._prices[stop:])])

    def _state_before(self, start: int) -> FloatArray:
        return self._courses[:, PLANNED, start - 1] if start else self.stores.initial_kwh

    def _reschedule(
        self,
        start: int,
        plan_kw: FloatArray,
        rows: BoolArray,
        keep_cheaper: bool,
        narrowed: Stores | None = None,
    ) -> BoolArray:
        """Give these rows a new schedule from column `start` on. Returns those in which it would not be firm.

        They keep their old one, and their stores in `narrowed` are narrowed to what the new one would need.
        """
        course, later = self._courses[:, :, start:], slice(start, None)
        old = course[:, SCHEDULE : PLANNED + 1].copy()
        if keep_cheaper:
            rows = rows & (
                self._income_eur(plan_kw, later) >= self._income_eur(old[:, SCHEDULE], later) - 1e-9
            )
        course[rows, SCHEDULE] = course[rows, WORKING] = plan_kw[rows]
        course[rows, PLANNED] = states_after(self._rest(start, self._state_before(start)), plan_kw)[rows]
        firm = rows.copy()
        over_rows(check_rows, len(self), *self._situation(), start, self.lead_steps, firm)
        if (failed := rows & ~firm).any():
            if narrowed is not None:
                over_rows(narrow_rows, len(self), *self._situation(), start, narrowed.table)
            course[failed, SCHEDULE : PLANNED + 1] = old[failed]
        # A recovery that is under way, also before `start`, was planned for the old schedule.
        course[:, WORKING], self._courses[:, EXPECTED] = course[:, SCHEDULE], np.nan
        return failed

    def _intend(self, prospects: Prospects, draft: Draft, before: FloatArray, exact: int) -> FloatArray:
        """Enter as much of the wished reserve as is firm, and return it as devices by ways by steps."""
        start, managed = draft.day.first, draft.patterns == ALL_MANAGED
        wishes_kw = np.zeros((len(self), len(WAYS), len(prospects.steps)))
        frozen, managed_kw = np.zeros((len(self), exact), bool), []
        for prospect in prospects.prospects:
            way, cells = prospects.cells(prospect)
            wish_kw = draft.answers[:, way, cells].clip(min=0)
            wanted = wish_kw.sum(axis=1) > LEAST_WISH * draft.answers[:, SPAN, cells].sum(axis=1)
            wishes_kw[:, way, cells] = wish_kw * (wanted & ~managed)[:, None]
            managed_kw.append(wish_kw * (wanted & managed)[:, None])
            frozen[wanted & ~managed, cells.start : cells.stop + self._tail_steps] = True
        over_rows(clip_rows, len(self), self.stores.table, self._courses, start, before, frozen, wishes_kw)
        for prospect, aim_kw in sorted(
            zip(prospects.prospects, managed_kw, strict=True), key=lambda pair: -pair[0].price
        ):
            way, cells = prospects.cells(prospect)
            share_kw = wishes_kw[:, way, cells]
            if aim_kw.any():
                share_kw += self._most_kw(
                    prospect.direction, prospect.steps, prospect.hold_steps, managed, aim_kw
                )
            share_kw[share_kw < LEAST_KW] = 0
            if share_kw.any():
                hold_steps = managed * float(self._hold_steps(prospect.direction, prospect.hold_steps))
                hold = Hold(
                    prospect.direction,
                    prospect.steps,
                    self._tail_steps,
                    share_kw.copy(),
                    hold_steps=hold_steps,
                )
                self.ledger.put(HoldKey(INTENTION, prospect.product, prospect.steps.start), hold)
        return wishes_kw

    def _give_up_unfirm(self, prospects: Prospects, wishes_kw: FloatArray) -> None:
        """Lower wishes cannot mend a row that lacks time to recover. It sits out blocks, earliest first."""
        start = self.columns(prospects.steps).start
        for block in prospects.blocks:
            firm = np.ones(len(self), bool)
            over_rows(check_rows, len(self), *self._situation(), start, self.lead_steps, firm)
            if firm.all():
                return
            wishes_kw[~firm, :, block.start - prospects.steps.start : block.stop - prospects.steps.start] = 0
            for key, hold in list(self.ledger.holds.items()):
                if key.buyer == INTENTION and hold.steps == block:
                    self.ledger.put(key, replace(hold, share_kw=hold.share_kw * firm[:, None]))

    def planned_offer(
        self, product: str, direction: Direction, steps: range, hold_steps: int, energy_price: FloatArray
    ) -> tuple[Envelopes, FloatArray | None]:
        """What the devices meant to hold of a lot, if anything, and their envelopes on top of that."""
        key = HoldKey(INTENTION, product, steps.start)
        if self._called not in (None, key):
            self._drop_intention()
        self._called, meant = key, self.ledger.holds.get(key)
        out = self.offer(product, direction, steps, hold_steps, energy_price, meant)
        if meant is None:
            return out, None
        whole = out.table.copy()
        whole[:, CAP] += meant.share_kw
        self._price(whole, direction, steps, energy_price, out.price_eur_per_mwh)
        return out, meant.share_kw

    def _drop_intention(self) -> None:
        if self._called is not None:
            self.ledger.put(self._called, None)

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        self._drop_intention()
        return super().hold(key, direction, steps, share_kw)

    def finish_plan(self, steps: range) -> None:
        """Once the gates have closed, take back all the spot profit that the sold reserve leaves room for."""
        start = self.columns(steps).start
        if start < self._present.open_column:
            raise ValueError("the day has begun")
        for key in [key for key in self.ledger.holds if key.buyer == INTENTION and key.start in steps]:
            self.ledger.put(key, None)
        narrowed, open_rows = self._rest(start, self._state_before(start)), ~self._own_plan
        usual_kw = narrowed.max_kw * (narrowed.per_kw_fed == 0)
        over_rows(narrow_rows, len(self), *self._situation(), start, narrowed.table)
        for _ in range(REFINEMENTS):
            plan_kw = cheapest_plans(narrowed, self._prices[start:], usual_kw, 0.0)
            open_rows = self._reschedule(start, plan_kw, open_rows, keep_cheaper=True, narrowed=narrowed)
            if not open_rows.any():
                return
