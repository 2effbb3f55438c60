"""What a real device has reported, and how far that can be trusted.

A reading ages in real time, since the link runs in real time. Energy is counted in market time.
"""

import math
import time
from dataclasses import dataclass

from firmflex.connectors.model import DeviceModel, Situation, Stay
from firmflex.protocols.clock import Clock
from firmflex.timeline import STEP_SECONDS

_REMEMBERED_STEPS = 4
_PLAUSIBLE = {"soc": (0.0, 1.05), "room_c": (-50.0, 100.0)}


@dataclass(slots=True)
class _Car:
    """`soc` was true when `drawn_kwh` had been drawn. `leaves_at` is Unix time."""

    name: str
    leaves_at: float
    target_soc: float
    soc: float
    drawn_kwh: float
    meter_offset_kwh: float | None = None


class Telemetry:
    """`refusal` says why the device did not take its last setpoint. `epoch` rises when it needs it again."""

    def __init__(self, model: DeviceModel, clock: Clock, stale_after_s: float) -> None:
        self.model, self.clock, self.stale_after_s = model, clock, stale_after_s
        self.values: dict[str, float] = {}
        self.min_kw, self.max_kw = -math.inf, math.inf
        self.refusal: str | None = None
        self.epoch = 0
        self._complaint = ""
        self._noted_at: dict[str, float] = {}
        self._car: _Car | None = None
        self._drawn_kwh, self._counted_until = 0.0, clock.now()
        self._last_meter_kwh = 0.0
        self._by_step: dict[int, tuple[float, float]] = {}

    def note(self, name: str, value: float) -> None:
        """Take a reading in kW with feed-in positive, as a share, in °C, or as 0 or 1 for `plugged`."""
        most_kw = 2 * self.model.rated_kw + 1
        least, most = _PLAUSIBLE.get(name, (-most_kw, most_kw) if name == "power" else (-math.inf, math.inf))
        if not (math.isfinite(value) and least <= value <= most):
            self.complain(f"{name} of {value:g} is not plausible; check its unit and scale")
            return
        self._count()
        self.values[name], self._noted_at[name] = value + 0.0, time.monotonic()
        if name == "plugged":
            self.plug((self.car or f"from {self.clock.now():.0f}") if value else None)
        elif name == "soc" and self._car:
            self._car.soc, self._car.drawn_kwh = value, self._drawn_kwh

    def complain(self, reason: str) -> None:
        """Something was wrong with a reading. The ones before it count until they are stale."""
        self._complaint = reason

    def lose(self, reason: str) -> None:
        """Contact is lost, so no reading counts any more."""
        self._count()
        self._noted_at.clear()
        self._complaint = reason
        self.epoch += 1

    def age_s(self, name: str) -> float:
        return time.monotonic() - self._noted_at.get(name, -math.inf)

    @property
    def staleness(self) -> str | None:
        """Why the readings cannot be trusted, if so."""
        if stale := [name for name in self.model.readings if self.age_s(name) > self.stale_after_s]:
            why = f" (last fault: {self._complaint})" if self._complaint else ""
            return f"there is no fresh reading of {' and '.join(stale)}{why}"
        return None

    @property
    def car(self) -> str | None:
        return self._car.name if self._car else None

    def plug(self, name: str | None) -> None:
        """Begin the session of this name unless it is under way, or end the session with None."""
        if name == self.car or not self.model.kind.has_sessions:
            return
        self._count()
        self.epoch += 1
        self._car, habits = None, self.model.habits
        if name is None:
            self.values.pop("soc", None)
            return
        soc = self.values.get("soc") if self.age_s("soc") <= self.stale_after_s else None
        # A simulated clock may not know the time yet, so the departure is worked out at first use.
        self._car = _Car(name, math.nan, habits.target_soc, soc or habits.arrival_soc, self._drawn_kwh)
        self._departure(self._car)

    def _departure(self, car: _Car) -> float:
        if math.isnan(car.leaves_at) and self.clock.now() > 0:
            car.leaves_at = self.model.habits.leaves_at(self.clock.now(), self.model.timezone)
        return 0.0 if math.isnan(car.leaves_at) else car.leaves_at

    def note_needs(self, leaves_at: float | None, wanted_kwh: float | None) -> None:
        """What the car says of its own stay replaces the habits."""
        if self._car and leaves_at is not None:
            self._car.leaves_at = leaves_at
        if self._car and wanted_kwh is not None:
            self._car.target_soc = min(self._soc(self._car) + self._share(wanted_kwh), 1.0)

    def note_meter(self, total_kwh: float) -> None:
        """An energy register, which corrects the sum of the power readings. One that falls starts anew."""
        if self._car and math.isfinite(total_kwh):
            self._count()
            if self._car.meter_offset_kwh is None or total_kwh < self._last_meter_kwh:
                self._car.meter_offset_kwh = self._drawn_kwh - total_kwh
            self._drawn_kwh, self._last_meter_kwh = total_kwh + self._car.meter_offset_kwh, total_kwh

    def _share(self, drawn_kwh: float) -> float:
        efficiency = self.model.device.values["efficiency"]
        return drawn_kwh * (1.0 if isinstance(efficiency, str) else efficiency) / self.model.kwh_per_level

    def _soc(self, car: _Car) -> float:
        return min(max(car.soc + self._share(self._drawn_kwh - car.drawn_kwh), 0.0), 1.0)

    def situation(self) -> Situation | None:
        """The last that is known, however old. None until the device has reported."""
        if any(name not in self.values for name in self.model.readings):
            return None
        self._count()
        level, stay = self.values.get(self.model.state_key or "", 0.0), None
        if car := self._car:
            level = self._soc(car)
            stay = Stay(car.name, int(self._departure(car) // STEP_SECONDS), car.target_soc)
        return Situation(level * self.model.kwh_per_level, stay, self.min_kw, self.max_kw)

    def mean_kw(self, step: int) -> float:
        """Over the part of the step that had readings. Where none had, the latest reading."""
        self._count()
        energy_kws, seconds = self._by_step.get(step, (0.0, 0.0))
        return energy_kws / seconds if seconds else self.values["power"]

    def _count(self) -> None:
        """Hold the last power from when it was last counted until now, unless it is stale."""
        now = self.clock.now()
        if now < self._counted_until - STEP_SECONDS:
            # The clock was set back, to that of a market that replays the past.
            self._by_step.clear()
            if self._car:
                self._car.leaves_at = math.nan
        start, self._counted_until = max(self._counted_until, now - _REMEMBERED_STEPS * STEP_SECONDS), now
        if self.age_s("power") > self.stale_after_s:
            return
        power_kw = self.values["power"]
        while start < now:
            step = int(start // STEP_SECONDS)
            seconds = min(now, (step + 1) * STEP_SECONDS) - start
            energy_kws, counted_s = self._by_step.get(step, (0.0, 0.0))
            self._by_step[step] = energy_kws + power_kw * seconds, counted_s + seconds
            self._drawn_kwh -= power_kw * seconds / 3600
            start = min(now, (step + 1) * STEP_SECONDS)
        while len(self._by_step) > _REMEMBERED_STEPS:
            del self._by_step[min(self._by_step)]
