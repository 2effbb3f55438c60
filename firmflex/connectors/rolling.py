"""The flexibility of one real device, whose horizon rolls on from day to day.

A `StoreGroup` plans once, for a known horizon. This plans again from each measurement, and uses a new
`StoreGroup` of the present plan to work out offers and to check shares.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.connectors.live import LiveConnector
from firmflex.connectors.model import Forecast, Situation
from firmflex.connectors.replanning import corridor, narrowed, safe_power_kw
from firmflex.devices.stores import Stores
from firmflex.errors import FirmFlexError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import Envelopes
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.flexibility.ledger import Hold, HoldKey, Ledger
from firmflex.flexibility.schedule import cheapest_plans
from firmflex.timeline import STEP_SECONDS

# A spread that no price difference pays for, so that a device leaves its own plan only where it must.
_KEEP_OWN_PLAN_EUR_PER_MWH = 1e5


@dataclass(slots=True)
class _Step:
    """`promised_kw` is the schedule that the aggregator was given, and `plan_kw` the present plan."""

    price_eur_per_mwh: float
    series: dict[str, float]
    promised_kw: float = 0.0
    plan_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class Promises:
    """All that a `RollingGroup` needs to carry on, besides a measurement."""

    ahead: dict[int, _Step]
    holds: list[tuple[HoldKey, Hold]]
    fixed_until: int
    outlook: Outlook | None


class RollingGroup:
    """Has a horizon once `plan_day` was called. Steps and holds that are past are forgotten."""

    first_step: int
    steps: range
    ledger: Ledger

    def __init__(self, connector: LiveConnector, forecast: Forecast) -> None:
        self._connector, self._model, self._forecast = connector, connector.model, forecast
        self._telemetry = connector.telemetry
        self._ahead: dict[int, _Step] = {}
        self.holds: dict[HoldKey, Hold] = {}
        self._fixed_until = 0
        self._at_step_start: tuple[int, Situation] | None = None
        self.first_step, self.steps = 0, range(0)
        self._has_plan = False

    @property
    def promises(self) -> Promises:
        outlook = self._outlook if self._ahead else None
        return Promises(self._ahead, list(self.holds.items()), self._fixed_until, outlook)

    def take_over(self, promises: Promises) -> None:
        """Carry on from an earlier process. `resume` then needs a measurement."""
        self._ahead, self.holds, self._fixed_until = (
            promises.ahead,
            dict(promises.holds),
            promises.fixed_until,
        )
        if promises.outlook:
            self._outlook, self.first_step = promises.outlook, min(self._ahead)
            self.steps = range(self.first_step, max(self._ahead) + 1)

    def resume(self) -> None:
        if not self._has_plan:
            now, situation = self._present()
            self._replan(min(now, self.steps.stop - 1), situation)

    def __len__(self) -> int:
        return 1

    def plan_day(self, day: range, outlook: Outlook) -> FloatArray:
        """Add a day to the horizon and return its schedule. A day that is planned already stays as it is."""
        if day.stop > self.steps.stop:
            self._add(day, outlook)
        return np.array([[self._ahead[step].promised_kw if step in self._ahead else 0.0 for step in day]])

    def _add(self, day: range, outlook: Outlook) -> None:
        now, situation = self._present()
        # Days follow each other without a gap, unless the horizon has run out.
        running = now < self.steps.stop
        new = range(self.steps.stop if running else max(day.start, now), day.stop)
        prices = outlook.day_ahead_eur_per_mwh
        if not new or not outlook.first_step <= day.start < day.stop <= outlook.first_step + len(prices):
            raise FirmFlexError("the day is past, or the prices do not cover it")
        series = self._forecast(new)
        self._outlook = outlook
        if running:
            self._replan(now, situation)
        else:
            self._ahead.clear()
            self._fixed_until = 0
        for index, step in enumerate(new):
            inputs = {name: float(values[index]) for name, values in series.items()}
            self._ahead[step] = _Step(float(prices[max(step - outlook.first_step, 0)]), inputs)
        self._replan(now, situation, new_from=new.start)
        for step in new:
            self._ahead[step].promised_kw = self._ahead[step].plan_kw
        if not running:
            self._fixed_until = new.start + outlook.lead_steps

    def _present(self) -> tuple[int, Situation]:
        """Within a step that is being delivered, the state is the one at its start."""
        self._connector.link.catch_up()
        now, situation = int(self._telemetry.clock.now() // STEP_SECONDS), self._telemetry.situation()
        if situation is None:
            raise FirmFlexError(f"the device cannot plan, since {self._telemetry.staleness}")
        if self._at_step_start and self._at_step_start[0] >= now:
            now, earlier = self._at_step_start
            if earlier.stay == situation.stay:
                situation = replace(situation, state_kwh=earlier.state_kwh)
        return now, situation

    def _replan(self, now: int, situation: Situation, new_from: int | None = None) -> None:
        self._ahead = {step: entry for step, entry in self._ahead.items() if step >= now}
        self.holds = {key: hold for key, hold in self.holds.items() if hold.steps.stop > now}
        entries, first = list(self._ahead.values()), min(self._ahead)
        self.first_step, self.steps = first, range(first, first + len(entries))
        series = {name: np.array([entry.series[name] for entry in entries]) for name in entries[0].series}
        if situation.stay and situation.stay.stop <= first and now < first:
            situation = replace(situation, stay=None)
        stores = self._model.stores(self.steps, series, situation)
        self._prices = np.array([entry.price_eur_per_mwh for entry in entries])
        usual_kw = np.array([[entry.promised_kw for entry in entries]])
        spread = self._outlook.intraday_spread_eur_per_mwh
        if new_from is not None:
            usual_kw, spread = stores.max_kw * (stores.per_kw_fed == 0), 0.0
        if (own_kw := self._model.own_plan_kw(series, len(entries))) is not None:
            usual_kw, spread = own_kw, _KEEP_OWN_PLAN_EUR_PER_MWH
        fixed_steps = (self._fixed_until if new_from is None else new_from) - first
        before_kw = np.array([entry.plan_kw for entry in entries])
        limited = narrowed(stores, first, before_kw, fixed_steps, self.holds.values())
        plan_kw = cheapest_plans(limited, self._prices, usual_kw, spread)[0]
        for entry, power_kw in zip(entries, plan_kw.tolist(), strict=True):
            entry.plan_kw = power_kw
        self._stores, self._stay = stores, situation.stay
        outlook = replace(self._outlook, first_step=first, day_ahead_eur_per_mwh=self._prices)
        self._group = StoreGroup(
            Stores(stores.table.copy(), stores.initial_kwh), first, outlook, {0: plan_kw}
        )
        self.ledger, self._has_plan = self._group.ledger, True
        for key, hold in self.holds.items():
            self._enter(key, hold)

    def _enter(self, key: HoldKey, hold: Hold) -> None:
        self.holds[key] = hold
        past = max(self.first_step - hold.steps.start, 0)
        self.ledger.put(key, replace(hold, steps=hold.steps[past:], share_kw=hold.share_kw[:, past:]))

    def _may_take_on(self, direction: Direction, steps: range) -> bool:
        """A symmetric product follows the frequency, which one setpoint a step cannot."""
        now = self._telemetry.clock.now() // STEP_SECONDS
        ahead = max(self.first_step, now) <= steps.start < steps.stop <= self.steps.stop
        return ahead and direction is not Direction.BOTH and not self._connector.trouble

    def columns(self, steps: range) -> slice:
        return self._group.columns(steps)

    def schedule_kw(self, steps: range) -> FloatArray:
        return self._group.schedule_kw(steps)

    def states_kwh(self) -> FloatArray:
        """The state after each step of the horizon, if nothing is activated."""
        return np.array(self._stores.states_kwh(self.schedule_kw(self.steps))[0])

    def envelopes(
        self, direction: Direction, steps: range, energy_price_eur_per_mwh: FloatArray
    ) -> Envelopes:
        if not self._may_take_on(direction, steps):
            return Envelopes(np.zeros((1, 4, len(steps))), np.zeros(1))
        self._replan(*self._present())
        return self._group.envelopes(direction, steps, energy_price_eur_per_mwh)

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        if not self._may_take_on(direction, steps):
            return np.array([True])
        now, situation = self._present()
        if situation.stay != self._stay:
            self._replan(now, situation)
        refused = self._group.hold(key, direction, steps, share_kw)
        self.holds[key] = self.ledger.holds[key]
        return refused

    def confirm(self, key: HoldKey, share_kw: FloatArray) -> None:
        hold = self.holds[key]
        self._group.confirm(key, share_kw[:, max(self.first_step - hold.steps.start, 0) :])
        self.holds[key] = replace(hold, share_kw=share_kw, confirmed=True)

    def release(self, key: HoldKey) -> None:
        self.holds.pop(key, None)
        self._group.release(key)

    def advance(self, step: int, state_kwh: FloatArray) -> FloatArray:
        """Plan again, and fix the working point of the step that is the lead time ahead."""
        if step >= self.steps.stop:
            return np.zeros(1)
        situation = replace(self._present()[1], state_kwh=float(state_kwh[0]))
        self._at_step_start, announced = (step, situation), step + self._outlook.lead_steps
        for missed in range(max(self._fixed_until, step, self.first_step), min(announced, self.steps.stop)):
            # The aggregator heard no working point for it, and so counts on the schedule.
            self._ahead[missed].plan_kw = self._ahead[missed].promised_kw
        self._fixed_until = max(self._fixed_until, announced)
        self._replan(step, situation)
        self._fixed_until = max(self._fixed_until, announced + 1)
        return np.array([self._ahead[announced].plan_kw if announced in self._ahead else 0.0])

    def setpoint_kw(self, step: int, activation: Mapping[str, Mapping[str, float]]) -> FloatArray:
        """Clamped so that the device can keep its power, energy, comfort and departure limits."""
        wanted_kw, stores = float(self._group.setpoint_kw(step, activation)[0]), self._stores
        column, state_kwh = step - self.first_step, float(stores.initial_kwh[0])
        return np.array([safe_power_kw(stores, corridor(stores), column, state_kwh, wanted_kw)])

    def fuel_and_wear_eur(self, steps: range, power_kw: FloatArray) -> FloatArray:
        return self._group.fuel_and_wear_eur(steps, power_kw)
