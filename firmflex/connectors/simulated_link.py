"""A link with no hardware behind it: a device that does what its model says, for as long as it runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.link import Link
from firmflex.connectors.model import DeviceModel, Situation, Stay
from firmflex.connectors.telemetry import Telemetry
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_SECONDS, Horizon

# A longer gap is a clock that was set, and no time that the device lived through.
_LONGEST_GAP_S = 86_400


@dataclass(frozen=True, kw_only=True)
class SimulatedSettings:
    """A car comes each day at `arrive`, and behaves as the config's `car` says."""

    arrive: time = time(18)

    def check(self, model: DeviceModel) -> None:
        pass

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        return SimulatedLink(self, model, telemetry)


class SimulatedLink(Link):
    """On its own control the device keeps its state, a car charges to its target, and a plant feeds all."""

    def __init__(self, settings: SimulatedSettings, model: DeviceModel, telemetry: Telemetry) -> None:
        self._arrive, self._model, self._telemetry = settings.arrive, model, telemetry
        level = model.device.values.get(model.state_key or "", 0.0)
        self.state_kwh = (0.0 if isinstance(level, str) else level) * model.kwh_per_level
        self._at = self._steady_until = telemetry.clock.now()
        self._power_kw = self._kwh_per_s = 0.0
        self._setpoint_kw, self._valid_until = 0.0, -math.inf
        self._stay: Stay | None = None
        self._series: tuple[range, Mapping[str, FloatArray]] = range(0), {}

    def resume(self, state_kwh: float) -> None:
        """Take the state that an earlier process left."""
        if self._model.kind.has_sessions:
            self._stay = self._stay_in(int(self._at // STEP_SECONDS))
        self.state_kwh, self._steady_until = state_kwh, self._at

    async def start(self) -> None:
        pass

    async def poll(self) -> None:
        self.catch_up()

    async def send(self, power_kw: float, valid_s: float) -> None:
        self.catch_up()
        self._setpoint_kw, self._valid_until, self._steady_until = power_kw, self._at + valid_s, self._at
        self.catch_up()

    async def release(self) -> None:
        await self.send(0.0, 0.0)

    async def stop(self) -> None:
        pass

    def catch_up(self) -> None:
        now, model, telemetry = self._telemetry.clock.now(), self._model, self._telemetry
        if not -STEP_SECONDS < now - self._at < _LONGEST_GAP_S:
            self._at = self._steady_until = now
        while True:
            if self._at >= self._steady_until:
                self._settle()
            if self._at >= now:
                break
            until = min(now, self._steady_until)
            self.state_kwh, self._at = self.state_kwh + self._kwh_per_s * (until - self._at), until
        telemetry.note("power", self._power_kw)
        if model.kind.has_sessions:
            telemetry.plug(self._stay.name if self._stay else None)
            telemetry.note_needs(self._stay.stop * STEP_SECONDS if self._stay else None, None)
        if key := "soc" if self._stay else model.state_key:
            level = self.state_kwh / model.kwh_per_level if model.kwh_per_level else 0.0
            telemetry.note(key, min(max(level, 0.0), 1.0) if key == "soc" else level)

    def _settle(self) -> None:
        """Find the power that holds until the step or the setpoint ends. It stops short of any limit."""
        step, steered = int(self._at // STEP_SECONDS), self._at < self._valid_until
        ends_at = (step + 1) * STEP_SECONDS
        stores, share = self._store(step), (ends_at - self._at) / STEP_SECONDS
        self._steady_until = min(ends_at, self._valid_until) if steered else ends_at
        drawn, fed, state_kwh = stores.per_kw_drawn[0, 0], stores.per_kw_fed[0, 0], self.state_kwh
        drift_kwh = (stores.keep[0, 0] - 1) * state_kwh + stores.inflow_kwh[0, 0]

        def reaching(end_kwh: float) -> float:
            taken_kwh = drift_kwh - (end_kwh - state_kwh) / share
            per_kw = fed if taken_kwh > 0 else drawn
            return float(taken_kwh / per_kw) if per_kw else 0.0

        power_kw = self._setpoint_kw if steered else math.inf
        if drawn or fed:
            target_kwh = self._stay.target_soc * self._model.kwh_per_level if self._stay else state_kwh
            power_kw = power_kw if steered else reaching(max(target_kwh, state_kwh))
            power_kw = min(max(power_kw, reaching(stores.high_kwh[0, 0])), reaching(stores.low_kwh[0, 0]))
        self._power_kw = power_kw = float(np.clip(power_kw, stores.min_kw[0, 0], stores.max_kw[0, 0]))
        self._kwh_per_s = float(drift_kwh - power_kw * (fed if power_kw > 0 else drawn)) / STEP_SECONDS

    def _store(self, step: int) -> Stores:
        """Two steps long, so that the first has no final target."""
        model = self._model
        if model.kind.has_sessions and (stay := self._stay_in(step)) != self._stay:
            self._stay, self.state_kwh = stay, model.habits.arrival_soc * model.kwh_per_level
        if step not in self._series[0]:
            today = datetime.fromtimestamp(step * STEP_SECONDS, ZoneInfo(model.timezone)).date()
            steps = Horizon(today, 1, model.timezone).steps
            self._series = steps, model.forecast(steps)
        steps, series = self._series
        present = {name: np.full(2, values[step - steps.start]) for name, values in series.items()}
        return model.stores(range(step, step + 2), present, Situation(self.state_kwh, self._stay))

    def _stay_in(self, step: int) -> Stay | None:
        habits, zone = self._model.habits, self._model.timezone
        now = datetime.fromtimestamp(step * STEP_SECONDS, ZoneInfo(zone))
        day = now.date() - timedelta(days=now.time() < self._arrive)
        arrival = datetime.combine(day, self._arrive, now.tzinfo).timestamp()
        stop = int(habits.leaves_at(arrival, zone) // STEP_SECONDS)
        return Stay(day.isoformat(), stop, habits.target_soc) if step < stop else None
