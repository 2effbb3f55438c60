"""All that a site's agent knows and decides. To its aggregator, a site is one device with one meter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility import firmness
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, RESTART, Envelopes
from firmflex.flexibility.group import RECOVERY_STEPS, Outlook, StoreGroup
from firmflex.flexibility.ledger import Hold, HoldKey, Ledger
from firmflex.sites.heat_lanes import HeatLanes
from firmflex.sites.leeway import DOWN, UP, leeway
from firmflex.sites.recipe import Recipe, Switching, recipe
from firmflex.sites.replay import OFF_KW
from firmflex.sites.site import SitePlan
from firmflex.timeline import MWH_PER_KW_STEP

# The time to full power: that of FCR, and that of aFRR, the quickest of the products that go one way.
SYMMETRIC_MINUTES, ONE_WAY_MINUTES = 0.5, 5.0
# A share that freezes a lane but vanishes in any sum, since one meter is frozen as a whole.
_TOKEN_KW = 1e-300


@dataclass(slots=True)
class _Part:
    """What one offer added to a hold. The lanes hold it under `key`."""

    key: HoldKey
    recipe: Recipe
    share_kw: FloatArray


def _ways(direction: Direction) -> list[int]:
    return [UP] * direction.up + [DOWN] * direction.down


class SiteGroup:
    """A `Flexibility` of one row. `advance` takes the state of each unit, followed by the heat stored."""

    def __init__(self, plan: SitePlan, first_step: int, outlook: Outlook) -> None:
        self.plan, self.first_step, self._outlook = plan, first_step, outlook
        self.steps = range(first_step, first_step + plan.site.step_count)
        self._leeway = free = leeway(plan)
        self._heat = HeatLanes(plan, free)
        self._stores = Stores(free.free.table.copy(), free.free.initial_kwh)
        self._lanes = StoreGroup(
            self._stores, first_step, outlook, dict(enumerate(plan.power_kw - free.offset_kw))
        )
        self._course = np.zeros((1, firmness.MANAGED + 1, len(self.steps)))
        self.ledger = Ledger(self._course, first_step)
        self._parts: dict[HoldKey, list[_Part]] = {}
        self._offered: dict[tuple[Direction, range], Recipe] = {}
        self.unit_setpoints_kw = plan.power_kw[:, 0].copy()
        """Each unit's part of the last setpoint. That of a boiler is heat."""

    def __len__(self) -> int:
        return 1

    def columns(self, steps: range) -> slice:
        return self._lanes.columns(steps)

    def schedule_kw(self, steps: range) -> FloatArray:
        return self.plan.meter_kw[None, self.columns(steps)]

    def _lay_lanes(self, window: slice = slice(0)) -> None:
        """Give the lanes their frozen limits where the site is frozen, and in a window that may become so."""
        frozen = self._course[0, firmness.FROZEN] > 0
        frozen[window] = True
        self._stores.table[:] = np.where(frozen, self._leeway.frozen.table, self._leeway.free.table)

    def _held(self) -> Iterator[tuple[HoldKey, Hold, _Part]]:
        return ((key, hold, part) for key, hold in self.ledger.holds.items() for part in self._parts[key])

    def envelopes(
        self, direction: Direction, steps: range, energy_price_eur_per_mwh: FloatArray
    ) -> Envelopes:
        window = self.columns(steps)
        self._lay_lanes(window)
        lanes = self._lanes.envelopes(direction, steps, energy_price_eur_per_mwh)
        self._lay_lanes()
        if (direction, steps) not in self._offered:
            self._offered[direction, steps] = self._recipe(direction, window, lanes.table)
        offer = self._offered[direction, steps]
        prices = self._outlook.day_ahead_eur_per_mwh[self.first_step - self._outlook.first_step :]
        later = prices[min(window.stop + self._outlook.lead_steps, len(self.steps) - 1) :][:RECOVERY_STEPS]
        recovery = float(later.mean()), self._outlook.intraday_spread_eur_per_mwh
        heaters = [
            self._heat.price(way, window, energy_price_eur_per_mwh, *recovery) for way in _ways(direction)
        ]
        price = np.where(
            self._leeway.heaters[:, None], np.mean(heaters, axis=0), lanes.price_eur_per_mwh[:, None]
        )
        parts_kw = offer.smooth_kw + offer.switched_kw
        mean = (price * parts_kw).sum() / (parts_kw.sum() or 1)
        return Envelopes(offer.envelope[None].copy(), np.array([max(mean, 0.0)]))

    def _recipe(self, direction: Direction, window: slice, lanes: FloatArray) -> Recipe:
        units, ways = self.plan.site.units, _ways(direction)
        # A lane that may not be frozen has an envelope of all zeros.
        if not lanes[:, RESTART, 0].all() or any(unit.runs and not unit.runs.sure for unit in units):
            lanes = np.zeros_like(lanes)
        held_kw, switched = np.zeros_like(self._leeway.smooth_kw), np.zeros(self.plan.power_kw.shape, bool)
        for _, hold, part in self._held():
            columns, kw = self.columns(hold.steps), part.recipe.held_kw(part.share_kw)
            held_kw[_ways(hold.direction), :, columns] += kw
            switched[:, columns] |= kw * part.recipe.switched_kw > 0
        minutes = SYMMETRIC_MINUTES if direction is Direction.BOTH else ONE_WAY_MINUTES
        in_time_kw = np.array([[unit.ramp_kw_per_minute * minutes] for unit in units])
        smooth_kw = (np.minimum(self._leeway.smooth_kw, in_time_kw) - held_kw)[ways].min(axis=0).clip(
            0
        ) * ~switched
        site_kw = self._course[0, [firmness.UP, firmness.DOWN]]
        headroom_kw = (self._leeway.headroom_kw - site_kw)[ways].min(axis=0).clip(0)
        least_kw, gap_kw = self._switching(direction, np.asarray(held_kw.any(axis=0)))
        switching = Switching(least_kw[:, window], gap_kw[:, window])
        return recipe(lanes, smooth_kw[:, window], switching, headroom_kw[window])

    def _switching(self, direction: Direction, busy: BoolArray) -> tuple[FloatArray, FloatArray]:
        """A unit switches for one product at a time, and never for a symmetric one."""
        schedule_kw = self.plan.power_kw
        none = np.zeros(len(self.steps))
        gap_kw = np.array([none if unit.least_kw is None else unit.least_kw for unit in self.plan.site.units])
        stops = direction.sign * schedule_kw < -OFF_KW
        able = (
            (stops | (np.abs(schedule_kw) <= OFF_KW))
            & (gap_kw > 0)
            & ~busy
            & (direction is not Direction.BOTH)
        )
        return np.where(able, np.where(stops, np.abs(schedule_kw), gap_kw), np.inf), gap_kw

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        if share_kw.shape != (1, len(steps)) or not share_kw.min() >= 0:
            raise ValueError("the share must be one row of steps, and none may be negative")
        earlier = self.ledger.holds.get(key)
        if earlier and (earlier.steps, earlier.direction) != (steps, direction):
            raise ValueError("a hold cannot change its window or direction")
        hold = earlier or Hold(direction, steps, self._outlook.tail_steps, np.zeros_like(share_kw))
        parts, added_kw = self._parts.get(key, []), (share_kw - hold.share_kw)[0].clip(0)
        refused = bool(added_kw.any()) and not self._add(key, hold, added_kw, parts)
        self._parts[key] = parts
        self._set(key, hold if refused else replace(hold, share_kw=share_kw))
        return np.array([refused])

    def _add(self, key: HoldKey, hold: Hold, added_kw: FloatArray, parts: list[_Part]) -> bool:
        cap_kw = self.envelopes(hold.direction, hold.steps, np.zeros(len(hold.steps))).table[0, CAP]
        if not cap_kw.any() or (added_kw > cap_kw + firmness.TOLERANCE).any():
            return False
        own_key = key._replace(product=f"{key.product} {len(parts)}")
        part = _Part(own_key, self._offered[hold.direction, hold.steps], added_kw)
        self._lay_lanes(self.columns(hold.steps))
        if self._lanes.hold(own_key, hold.direction, hold.steps, self._lane_shares_kw(part)).any():
            self._lanes.release(own_key)
            return False
        parts.append(part)
        return True

    def _lane_shares_kw(self, part: _Part) -> FloatArray:
        return np.asarray(part.recipe.held_kw(part.share_kw) + _TOKEN_KW * part.share_kw.any())

    def _set(self, key: HoldKey, hold: Hold) -> None:
        """Enter a hold whose parts cover its share, and free what they hold beyond it, the newest first."""
        left_kw = hold.share_kw[0]
        for part in self._parts[key]:
            part.share_kw = np.minimum(part.share_kw, left_kw)
            left_kw = left_kw - part.share_kw
            before_kw = self._lanes.ledger.holds[part.key].share_kw
            self._lanes.confirm(part.key, np.minimum(self._lane_shares_kw(part), before_kw))
        self.ledger.put(key, hold)
        self._changed()

    def _changed(self) -> None:
        self._offered.clear()
        self._lay_lanes()

    def confirm(self, key: HoldKey, share_kw: FloatArray) -> None:
        hold = self.ledger.holds[key]
        if share_kw.shape != hold.share_kw.shape or not ((share_kw >= 0) & (share_kw <= hold.share_kw)).all():
            raise ValueError("a confirmation must lie between zero and what is held")
        self._set(key, replace(hold, share_kw=share_kw, confirmed=True))

    def release(self, key: HoldKey) -> None:
        for part in self._parts.pop(key, []):
            self._lanes.release(part.key)
        self.ledger.put(key, None)
        self._changed()

    def advance(self, step: int, state_kwh: FloatArray) -> FloatArray:
        column, ahead = step - self.first_step, step - self.first_step + self._outlook.lead_steps
        self._offered.clear()
        working_kw = self._lanes.advance(step, self._heat.lane_states_kwh(column, state_kwh))
        if ahead < len(self.steps):
            working_kw = working_kw + self._leeway.offset_kw[:, ahead]
        return np.array([self.plan.site.metered @ working_kw])

    def setpoint_kw(self, step: int, activation: Mapping[str, Mapping[str, float]]) -> FloatArray:
        column = step - self.first_step
        power_kw = self._lanes.setpoint_kw(step, {}) + self._leeway.offset_kw[:, column]
        for key, hold, part in self._held():
            if (
                step in hold.steps
                and hold.confirmed
                and (called := activation.get(key.buyer, {}).get(key.product))
            ):
                called = min(max(called, -1.0 if hold.direction is Direction.BOTH else 0.0), 1.0)
                moves_kw = part.recipe.moves_kw(abs(called) * part.share_kw)[:, step - hold.steps.start]
                power_kw += hold.direction.sign * np.sign(called) * moves_kw
        frozen = bool(self._course[0, firmness.FROZEN, column])
        self.unit_setpoints_kw = self._heat.with_boilers_kw(column, power_kw, frozen)
        return np.array([self.plan.site.metered @ power_kw])

    def fuel_and_wear_eur(self, steps: range, power_kw: FloatArray) -> FloatArray:
        """The meter does not tell which unit ran, so this is the cost of the schedule."""
        return np.array(
            [self.unit_fuel_and_wear_eur(steps, self.plan.power_kw[:, self.columns(steps)]).sum()]
        )

    def unit_fuel_and_wear_eur(self, steps: range, power_kw: FloatArray) -> FloatArray:
        cost = self.plan.site.stores().feed_cost_eur_per_mwh[:, self.columns(steps)] * power_kw.clip(0)
        return np.asarray(cost.sum(axis=1) * MWH_PER_KW_STEP)

    def unit_shares_kw(self, key: HoldKey) -> FloatArray:
        """Each unit's part of a hold at full activation, units by steps."""
        shares_kw = np.zeros((len(self.plan.power_kw), len(self.ledger.holds[key].steps)))
        return sum((part.recipe.moves_kw(part.share_kw) for part in self._parts[key]), shares_kw)
