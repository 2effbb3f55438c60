"""Devices that sell a published model's plans, where `StoreGroup` would sell firm envelopes."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.stores import Stores
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import (
    AMPLE_ROOM,
    CAP,
    LEAST_KW,
    MOST_EUR_PER_MWH,
    RESTART,
    ROOM,
    WEIGHT,
    Envelopes,
)
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.flexibility.ledger import HoldKey
from firmflex.flexibility.models.choice import Choice, plans_by_row
from firmflex.flexibility.models.interface import Subject, scheduled
from firmflex.flexibility.models.plans import Plans
from firmflex.flexibility.models.replay import with_viable_band


class ModelGroup(StoreGroup):
    """Rows whose model is `firm` behave as in any group. The others follow their spot schedules, offer a
    plan without asking whether they can keep it, and fall short when they cannot.
    """

    def __init__(
        self,
        stores: Stores,
        first_step: int,
        outlook: Outlook,
        own_plan_kw: Mapping[int, FloatArray],
        *,
        devices: Sequence[Device],
        series: Mapping[str, FloatArray],
        choice: Choice,
    ) -> None:
        super().__init__(stores, first_step, outlook, own_plan_kw)
        self._published = np.flatnonzero([not choice.of(device.type).firm for device in devices])
        self.choice = choice
        self._scheduled = partial(scheduled, devices, series, stores, self.steps, outlook)
        self._described_kw = self.schedule_kw(self.steps)
        self.devices = self._scheduled(self._described_kw)
        self._limits = with_viable_band(stores.rows(self._published))
        self._measured_kwh = self._limits.initial_kwh

    def _describe(self, rows: list[int], windows: Sequence[range] = ()) -> dict[int, Plans]:
        subject = Subject(self, rows, [self.devices[row] for row in rows], windows)
        return dict(zip(rows, plans_by_row(self.choice, subject), strict=True))

    @cached_property
    def _offered(self) -> dict[int, Plans]:
        return self._describe(self._published.tolist())

    def _follow_schedule(self) -> None:
        """Plans lie around a schedule, so a new one needs new plans."""
        if not np.array_equal(schedule_kw := self.schedule_kw(self.steps), self._described_kw):
            self._described_kw, self.devices = schedule_kw, self._scheduled(schedule_kw)
            self._offered = self._describe(self._published.tolist())

    def plans(self, windows: Sequence[range]) -> list[Plans]:
        """Each row's plans. A firm row has one for each direction and window."""
        firm = self._describe([row for row in range(len(self)) if row not in self._offered], windows)
        return [plans for _, plans in sorted((firm | self._offered).items())]

    def envelopes(
        self, direction: Direction, steps: range, energy_price_eur_per_mwh: FloatArray
    ) -> Envelopes:
        """A published row offers its plan with the most flexibility in the window, less what it has sold."""
        self._follow_schedule()
        out, window = super().envelopes(direction, steps, energy_price_eur_per_mwh), self.columns(steps)
        rows, pay = self._published, direction.sign * energy_price_eur_per_mwh.mean()
        for row, plans in self._offered.items():
            # The id, unlike the row, does not depend on how devices are spread over agents.
            turn = zlib.crc32(self.devices[row].device.id.encode(errors="replace"))
            out.table[row, CAP], price = plans.best(direction, window, turn)
            out.price_eur_per_mwh[row] = 0 if direction is Direction.BOTH else price - pay
        cap_kw = out.table[rows, CAP] - self._sold_kw(direction, steps)[rows]
        out.table[rows, CAP] = np.where(cap_kw >= LEAST_KW, cap_kw, 0)
        out.table[rows, WEIGHT], out.table[rows, ROOM], out.table[rows, RESTART] = 0, AMPLE_ROOM, 1
        out.price_eur_per_mwh[rows] = out.price_eur_per_mwh[rows].clip(0, MOST_EUR_PER_MWH)
        return out

    def _sold_kw(self, direction: Direction, steps: range) -> FloatArray:
        up_kw, down_kw = np.zeros((2, len(self), len(steps)))
        for hold in self.ledger.holds.values():
            first, stop = max(hold.steps.start, steps.start), min(hold.steps.stop, steps.stop)
            if first < stop:
                share_kw = hold.share_kw[:, first - hold.steps.start : stop - hold.steps.start]
                up_kw[:, first - steps.start : stop - steps.start] += hold.direction.up * share_kw
                down_kw[:, first - steps.start : stop - steps.start] += hold.direction.down * share_kw
        return np.maximum(direction.up * up_kw, direction.down * down_kw)

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        """A published row accepts any share."""
        refused, rows = super().hold(key, direction, steps, share_kw), self._published
        if refused[rows].any():
            hold = self.ledger.holds[key]
            held_kw = hold.share_kw.copy()
            held_kw[rows], refused[rows] = share_kw[rows], False
            self.ledger.put(key, replace(hold, share_kw=held_kw))
        return refused

    def advance(self, step: int, state_kwh: FloatArray) -> FloatArray:
        self._measured_kwh = state_kwh[self._published]
        return super().advance(step, state_kwh)

    def setpoint_kw(self, step: int, activation: Mapping[str, Mapping[str, float]]) -> FloatArray:
        """A published row runs as near to what is asked as its present and later limits allow."""
        power_kw, t = super().setpoint_kw(step, activation), step - self.first_step
        now = Stores(self._limits.table[:, :, t : t + 1], self._measured_kwh)
        resting_kwh = now.keep * now.initial_kwh[:, None] + now.inflow_kwh
        least_kw = _power_kw(now, now.high_kwh - resting_kwh, -np.inf)
        most_kw = _power_kw(now, now.low_kwh - resting_kwh, np.inf)
        asked_kw = power_kw[self._published, None]
        power_kw[self._published] = asked_kw.clip(least_kw, most_kw).clip(now.min_kw, now.max_kw)[:, 0]
        return power_kw


def _power_kw(stores: Stores, gain_kwh: FloatArray, without_store_kw: float) -> FloatArray:
    """The power that changes each state by this much. It is zero where no power in that direction does."""
    per_kw = np.where(gain_kwh > 0, stores.per_kw_drawn, stores.per_kw_fed)
    stateless = (stores.per_kw_drawn == 0) & (stores.per_kw_fed == 0)
    return np.divide(-gain_kwh, per_kw, out=np.where(stateless, without_store_kw, 0.0), where=per_kw > 0)
