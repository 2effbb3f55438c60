"""All that one device agent knows and decides, for one store or for many as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility.compiled import over_rows
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import Envelopes, envelope_rows
from firmflex.flexibility.firmness import EXPECTED, PLANNED, SCHEDULE, WORKING, Present, check_rows
from firmflex.flexibility.ledger import Hold, HoldKey, Ledger
from firmflex.flexibility.recovery import fix_working_points
from firmflex.flexibility.replan import replanned_kw
from firmflex.flexibility.schedule import cheapest_schedules, states_after
from firmflex.timeline import MWH_PER_KW_STEP

# A device values its recovery at the mean price of this many steps after it is free again.
RECOVERY_STEPS = 16


@dataclass(frozen=True, slots=True)
class Outlook:
    """The prices that devices plan with, from `first_step` on, and the terms on which they recover.

    `hold_steps` is the longest hold time of any market that their reserve may be sold in.
    """

    first_step: int
    day_ahead_eur_per_mwh: FloatArray
    intraday_spread_eur_per_mwh: float
    lead_steps: int
    hold_steps: int = 0

    @property
    def tail_steps(self) -> int:
        """How long a firm share freezes a device after its product. A hold time counts on no recovery."""
        return max(self.lead_steps, self.hold_steps - 1)


class StoreGroup:
    """Plans, offers, promises and setpoints for stores whose column 0 is `first_step`.

    Making one plans the schedules. `own_plan_kw` gives, by row, the plans to follow instead of the cheapest.
    """

    def __init__(
        self, stores: Stores, first_step: int, outlook: Outlook, own_plan_kw: Mapping[int, FloatArray]
    ) -> None:
        self.stores, self.first_step, self.lead_steps = stores, first_step, outlook.lead_steps
        self._tail_steps = outlook.tail_steps
        self.steps = range(first_step, first_step + stores.step_count)
        offset = first_step - outlook.first_step
        self._prices = np.array(
            outlook.day_ahead_eur_per_mwh[offset : offset + stores.step_count], dtype=float
        )
        if offset < 0 or len(self._prices) != stores.step_count:
            raise ValueError("the prices do not cover the devices' horizon")
        self._spread = float(outlook.intraday_spread_eur_per_mwh)
        self._courses = np.zeros((len(stores), EXPECTED + 1, stores.step_count))
        self._state_kwh = stores.initial_kwh.copy()
        self._present = Present(0, 0)
        self.ledger = Ledger(self._courses, first_step)
        self._own_plan_rows = list(own_plan_kw)
        self._plan(own_plan_kw)

    def __len__(self) -> int:
        return len(self.stores)

    def _plan(self, own_plan_kw: Mapping[int, FloatArray]) -> None:
        stores, schedule = self.stores, cheapest_schedules(self.stores, self._prices)
        for row, plan in own_plan_kw.items():
            schedule[row] = plan
        states = states_after(stores, schedule)
        self._courses[:, SCHEDULE] = self._courses[:, WORKING] = schedule
        self._courses[:, PLANNED] = self._courses[:, EXPECTED] = states
        for row in own_plan_kw:
            # An own plan may miss a limit by a rounding error, which must not rule out every offer.
            for limit, pick, value in (
                (stores.min_kw, np.minimum, schedule),
                (stores.max_kw, np.maximum, schedule),
                (stores.low_kwh, np.minimum, states),
                (stores.high_kwh, np.maximum, states),
            ):
                limit[row] = pick(limit[row], value[row])

    def replan(self, day: range, outlook: Outlook, binding: bool) -> FloatArray:
        """A day's schedule at other prices, with every hold kept. If binding, it and the prices stay."""
        window, offset = self.columns(day), self.first_step - outlook.first_step
        prices = np.array(outlook.day_ahead_eur_per_mwh[offset:][: len(self.steps)], dtype=float)
        if offset < 0 or len(prices) != len(self.steps):
            raise ValueError("the prices do not cover the devices' horizon")
        start, courses = max(window.start, self._present.open_column), self._courses
        schedule = replanned_kw(self.stores, courses, start, prices, self._own_plan_rows)
        if binding:
            self._prices = prices
            courses[:, SCHEDULE], courses[:, PLANNED] = schedule, states_after(self.stores, schedule)
            courses[:, WORKING, start:], courses[:, EXPECTED] = schedule[:, start:], np.nan
        return schedule[:, window]

    def columns(self, steps: range) -> slice:
        if not (self.steps.start <= steps.start < steps.stop <= self.steps.stop):
            raise ValueError("the steps lie outside the devices' horizon")
        return slice(steps.start - self.first_step, steps.stop - self.first_step)

    def schedule_kw(self, steps: range) -> FloatArray:
        return self._courses[:, SCHEDULE, self.columns(steps)].copy()

    def _situation(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, Present]:
        # The first steps come too soon for any trade, so their working point is the schedule.
        present = self._present if self._present.open_column else Present(0, self.lead_steps)
        return self.stores.table, self._courses, self.stores.initial_kwh, self._state_kwh, present

    def envelopes(
        self, direction: Direction, steps: range, energy_price_eur_per_mwh: FloatArray
    ) -> Envelopes:
        """What each device can firmly hold on top of all that it holds already."""
        window = self.columns(steps)
        if energy_price_eur_per_mwh.shape != (len(steps),):
            raise ValueError("there must be one energy price for each step")
        free_again = min(window.stop + self._tail_steps, len(self.steps))
        out = Envelopes(np.zeros((len(self), 4, len(steps))), np.zeros(len(self)))
        ways = (window.start, free_again, direction.up, direction.down)
        prices = (np.array(energy_price_eur_per_mwh, dtype=float), self._recovery_price(window), self._spread)
        over_rows(
            envelope_rows, len(self), *self._situation(), *ways, *prices, out.table, out.price_eur_per_mwh
        )
        return out

    def _recovery_price(self, window: slice) -> float:
        after = self._prices[min(window.stop + self.lead_steps, len(self.steps) - 1) :][:RECOVERY_STEPS]
        return float(after.sum() / len(after))

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        """Set a product's shares. Returns the rows that refuse theirs, which keep what they held before."""
        start = self.columns(steps).start
        if share_kw.shape != (len(self), len(steps)) or not share_kw.min() >= 0:
            raise ValueError("shares must be devices by steps, and none may be negative")
        earlier = self.ledger.holds.get(key)
        if earlier and (earlier.steps, earlier.direction) != (steps, direction):
            raise ValueError("a hold cannot change its window or direction")
        before = earlier.share_kw if earlier else np.zeros_like(share_kw)
        hold = replace(earlier, share_kw=share_kw) if earlier else self._new_hold(direction, steps, share_kw)
        self.ledger.put(key, hold)
        grown: BoolArray = (share_kw - before).max(axis=1) > 0
        firm = grown.copy()
        over_rows(
            check_rows, len(self), *self._situation(), max(start, self._present.column), self.lead_steps, firm
        )
        refused = grown & ~firm
        if refused.any():
            self.ledger.put(key, replace(hold, share_kw=np.where(refused[:, None], before, share_kw)))
        # A recovery that is under way was planned without this hold.
        self._courses[firm, EXPECTED] = np.nan
        return refused

    def _new_hold(self, direction: Direction, steps: range, share_kw: FloatArray) -> Hold:
        return Hold(direction, steps, self._tail_steps, share_kw)

    def confirm(self, key: HoldKey, share_kw: FloatArray) -> None:
        """Make a hold binding at these shares, which free whatever was held beyond them."""
        hold = self.ledger.holds[key]
        if share_kw.shape != hold.share_kw.shape or not (share_kw >= 0).all():
            raise ValueError("shares must be devices by steps, and none may be negative")
        if (share_kw > hold.share_kw).any():
            raise ValueError("a confirmation cannot exceed what is held")
        self.ledger.put(key, replace(hold, share_kw=share_kw, confirmed=True))

    def release(self, key: HoldKey) -> None:
        self.ledger.put(key, None)

    def advance(self, step: int, state_kwh: FloatArray) -> FloatArray:
        """Take the states at the start of a step, and fix the working points up to the lead time ahead.

        Returns the last of them: the schedule plus recovery, which the pool now has to trade. Beyond the
        horizon it is zero.
        """
        now = step - self.first_step
        ahead = now + self.lead_steps
        self._state_kwh = state_kwh
        for column in range(
            max(self._present.open_column, now, self.lead_steps), min(ahead + 1, len(self.steps))
        ):
            fix_working_points(
                self.stores.table, self._courses, state_kwh, now, column, self._prices, self._spread
            )
        self._present = Present(now, ahead + 1)
        return self._courses[:, WORKING, ahead].copy() if ahead < len(self.steps) else np.zeros(len(self))

    def setpoint_kw(self, step: int, activation: Mapping[str, Mapping[str, float]]) -> FloatArray:
        """The working point, plus the share that each buyer activates of each product that it holds."""
        power = self._courses[:, WORKING, step - self.first_step].copy()
        for key, hold in self.ledger.holds.items():
            if (
                step in hold.steps
                and hold.confirmed
                and (share := activation.get(key.buyer, {}).get(key.product))
            ):
                share = min(max(share, -1.0 if hold.direction is Direction.BOTH else 0.0), 1.0)
                power += hold.direction.sign * share * hold.share_kw[:, step - hold.steps.start]
        return power

    def fuel_and_wear_eur(self, steps: range, power_kw: FloatArray) -> FloatArray:
        cost = self.stores.feed_cost_eur_per_mwh[:, self.columns(steps)] * power_kw.clip(min=0)
        total: FloatArray = cost.sum(axis=1) * MWH_PER_KW_STEP
        return total
