"""Show what a real device reports and would offer, without writing to it or joining a pool."""

import asyncio
import time
from collections.abc import Callable
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.live import LiveConnector
from firmflex.connectors.rolling import RollingGroup
from firmflex.containers.device_config import DeviceConfig
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.files.series import read_energy_prices
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.group import Outlook
from firmflex.market.calendar import blocks
from firmflex.protocols.clock import SimulatedClock
from firmflex.timeline import STEP_SECONDS, Horizon

DAY_STEPS = 96
FLAT_PRICE_EUR_PER_MWH = 100.0
SPREAD_EUR_PER_MWH = 5.0
LEAD_STEPS = 2
_SHOWN = {"power": ("Feed-in", 1, "kW"), "soc": ("State of charge", 100, "%"), "room_c": ("Room", 1, "°C")}


class _WallClock(SimulatedClock):
    def now(self) -> float:
        return time.time()

    async def until(self, moment: float) -> None:
        await asyncio.sleep(moment - time.time())


class Probe:
    """Plans the 24 hours from the next step on. The prices are flat unless a file gives them."""

    def __init__(self, config: DeviceConfig, prices: Path | None, say: Callable[[str], None]) -> None:
        self._model, self._say, self._clock = config.model, say, _WallClock()
        first, zone = int(time.time() // STEP_SECONDS) + 1, config.model.timezone
        self._steps = range(first, first + DAY_STEPS)
        self._calendar = Horizon(datetime.now(ZoneInfo(zone)).date(), 3, zone)
        self._prices = self._read_prices(prices) if prices else np.full(DAY_STEPS, FLAT_PRICE_EUR_PER_MWH)
        self.connector = LiveConnector(config.model, config.link, config.safety, self._clock, read_only=True)
        self._group = RollingGroup(self.connector, config.forecast)

    def _read_prices(self, path: Path) -> FloatArray:
        series = read_energy_prices(path, self._model.timezone)
        if gaps := series.gaps(self._steps):
            cause = f"it has no price for {self._when(gaps[0].start)}"
            raise InputError(Problem(path.name, cause, "Give prices for the next 24 hours, or none"))
        return series.values[np.searchsorted(series.steps, self._steps)]

    def _when(self, step: int) -> str:
        return f"{self._calendar.local(step):%a %H:%M}"

    async def show_readings(self, wait_s: float) -> None:
        telemetry, device = self.connector.telemetry, self._model.device
        if not await self.connector.ready(wait_s):
            raise FirmFlexError(f"After {wait_s:g} s, {telemetry.staleness}.")
        self._say(f"{device.id} ({device.type}) reports:")
        for name, (label, factor, unit) in _SHOWN.items():
            if name in telemetry.values:
                self._say(f"  {label}: {factor * telemetry.values[name]:z.2f} {unit}")
        if self._model.kind.has_sessions and (now := telemetry.situation()):
            car = now.stay and (
                f"at {now.state_kwh / self._model.kwh_per_level:.0%}, "
                f"to have {now.stay.target_soc:.0%} by {self._when(now.stay.stop)}"
            )
            self._say(f"  Car: {car or 'none'}")

    async def show_offers(self) -> None:
        outlook = Outlook(self._steps.start, self._prices, SPREAD_EUR_PER_MWH, LEAD_STEPS)
        self._group.plan_day(self._steps, outlook)
        # The first plan compiles code, for long enough that readings may have aged.
        await self.connector.ready(2 * self.connector.safety.poll_s)
        if trouble := self.connector.trouble:
            raise FirmFlexError(f"It would offer nothing, since {trouble}.")
        self._say("It would offer, each on its own (the most in any one step, and the price of activation):")
        self._say(f"  {'From':<10}{'up kW':>9}{'EUR/MWh':>9}{'down kW':>9}{'EUR/MWh':>9}")
        starts = [block.start for day in self._calendar.days for block in blocks(self._calendar, day)]
        edges = sorted({self._steps.start, self._steps.stop, *(at for at in starts if at in self._steps)})
        for start, stop in pairwise(edges):
            line, prices = f"  {self._when(start):<10}", self._prices[start - edges[0] : stop - edges[0]]
            for direction in (Direction.POS, Direction.NEG):
                offer = self._group.envelopes(direction, range(start, stop), prices)
                line += f"{offer.table[0, CAP].max():z9.2f}{offer.price_eur_per_mwh[0]:z9.2f}"
            self._say(line)

    async def show_day(self, real_time: bool) -> None:
        """In real time each step starts from its own reading. Otherwise the device is taken to follow."""
        group, model = self._group, self._model
        label, factor, unit = _SHOWN.get(model.state_key or "soc", _SHOWN["soc"])
        self._say(f"Without activation it would be given:\n  {'From':<10}{'kW':>9}")
        states_kwh = group.states_kwh()
        for column, step in enumerate(self._steps):
            if real_time:
                await self._clock.until(step * STEP_SECONDS)
                if (measured := self.connector.read(step)) is None:
                    self._say(f"  {self._when(step):<10}  nothing, since {self.connector.trouble}")
                    continue
                group.advance(step, measured.state_kwh)
                power_kw = float(group.setpoint_kw(step, {})[0])
                note = f"it ran at {measured.power_kw[0]:z.2f} kW in the step before"
            else:
                power_kw = float(group.schedule_kw(range(step, step + 1))[0, 0])
                level = states_kwh[column] / model.kwh_per_level if model.kwh_per_level else 0.0
                note = f"{label.lower()} then {factor * level:z.1f} {unit}" if level else ""
            self._say(f"  {self._when(step):<10}{power_kw:z9.2f}  {note}".rstrip())
