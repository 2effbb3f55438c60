"""The connector of one real device: any link, under the safety rules."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.fields import within
from firmflex.connectors.link import LinkError, LinkSettings
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.telemetry import Telemetry
from firmflex.devices.connector import Measurement
from firmflex.protocols.clock import Clock
from firmflex.timeline import STEP_SECONDS

# Bridges the time that the next step's setpoint takes to arrive.
GRACE_S = 60.0
LONGEST_CALL_S = 30.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Safety:
    """Without `tolerance_kw`, a device may miss its setpoint by a fifth of its rated power."""

    poll_s: float = within(5.0, 0.01, 300)
    stale_after_s: float = within(90.0, 0.05, STEP_SECONDS)
    follow_within_s: float = within(180.0, 0.05)
    tolerance_kw: float | None = within(None, 0)

    def __post_init__(self) -> None:
        if self.stale_after_s < 2 * self.poll_s:
            raise ValueError("stale_after_s is less than twice poll_s", "Raise it, or poll more often")


@dataclass(frozen=True, slots=True)
class _Setpoint:
    """`given_at` and `ends_at` are market time. `deadline` is real time, in case market time stands still."""

    power_kw: float
    given_at: float
    ends_at: float
    deadline: float


class LiveConnector:
    """Use it with `async with`. With `read_only`, nothing that changes the device is ever sent."""

    def __init__(
        self, model: DeviceModel, link: LinkSettings, safety: Safety, clock: Clock, read_only: bool = False
    ) -> None:
        self.telemetry = Telemetry(model, clock, safety.stale_after_s)
        self.link = link.open(model, self.telemetry, read_only)
        self.model, self.safety, self._clock, self._read_only = model, safety, clock, read_only
        self.sent_kw: float | None = None
        self._setpoint: _Setpoint | None = None
        self._sent: tuple[_Setpoint, float, int] | None = None
        self._sent_at = self._followed_at = 0.0
        self._in_control = False
        self._wake = asyncio.Event()
        self._logged: str | None = None

    def read(self, step: int) -> Measurement | None:
        self.link.catch_up()
        if self.telemetry.staleness or not (now := self.telemetry.situation()):
            return None
        return Measurement(np.array([now.state_kwh]), np.array([self.telemetry.mean_kw(step - 1)]))

    def apply(self, step: int, power_kw: FloatArray) -> None:
        wanted_kw, telemetry, rated_kw = float(power_kw[0]), self.telemetry, self.model.rated_kw
        now, ends_at = self._clock.now(), (step + 1) * STEP_SECONDS
        deadline = time.monotonic() + min(ends_at - now, STEP_SECONDS) + GRACE_S
        clamped_kw = min(max(wanted_kw, telemetry.min_kw, -rated_kw), telemetry.max_kw, rated_kw)
        self._setpoint = _Setpoint(clamped_kw, now, ends_at, deadline) if math.isfinite(wanted_kw) else None
        self._wake.set()

    @property
    def trouble(self) -> str | None:
        """Why the device should take on nothing new, if so."""
        if reason := self.telemetry.staleness or self.telemetry.refusal:
            return reason
        if self.sent_kw is not None and time.monotonic() - self._followed_at > self.safety.follow_within_s:
            return None if self._follows() else "it does not follow its setpoint"
        return None

    def _follows(self) -> bool:
        if self.sent_kw is None or "power" not in self.telemetry.values:
            return True
        excess_kw, tolerance_kw = self.telemetry.values["power"] - self.sent_kw, self.safety.tolerance_kw
        # A solar plant's setpoint is a cap, which it misses under any cloud.
        miss_kw = excess_kw if self.model.kind.name == "pv" else abs(excess_kw)
        return miss_kw <= (self.model.rated_kw / 5 if tolerance_kw is None else tolerance_kw)

    async def ready(self, timeout_s: float) -> bool:
        """Wait for fresh readings, and tell whether they came."""
        deadline = time.monotonic() + timeout_s
        while self.telemetry.staleness and time.monotonic() < deadline:  # noqa: ASYNC110 (readings also age)
            await asyncio.sleep(0.02)
        return not self.telemetry.staleness

    async def __aenter__(self) -> Self:
        await self.link.start()
        self._stopping, self._due_at = False, time.monotonic() + 2 * self.safety.poll_s
        self._tasks = [asyncio.create_task(self._keep_polling()), asyncio.create_task(self._keep_steering())]
        return self

    async def __aexit__(self, *_: object) -> None:
        # The flag ends the loops even where a library turns the cancellation into an error of its own.
        self._stopping = True
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        try:
            if self._in_control and (fault := await self._attempt(self.link.release)):
                _log.warning("%s could not be returned to its own control: %s.", self.model.device.id, fault)
        finally:
            await self.link.stop()

    async def _attempt(self, call: Callable[[], Awaitable[None]]) -> str | None:
        """Returns what went wrong, since no fault of a link may end the loops."""
        try:
            async with asyncio.timeout(LONGEST_CALL_S):
                await call()
        except LinkError as error:
            return str(error)
        except TimeoutError:
            return "it did not answer in time"
        except Exception as error:
            _log.debug("The link to %s failed.", self.model.device.id, exc_info=True)
            return f"its answer could not be used ({type(error).__name__}: {error!s:.200})"
        return None

    async def _keep_polling(self) -> None:
        while not self._stopping:
            if fault := await self._attempt(self.link.poll):
                self.telemetry.complain(fault)
            await asyncio.sleep(0 if self._stopping else self.safety.poll_s)

    async def _keep_steering(self) -> None:
        while not self._stopping:
            self._wake.clear()
            if not self._read_only:
                await self._steer()
            if self._follows():
                self._followed_at = time.monotonic()
            self._log_change()
            with suppress(TimeoutError):
                async with asyncio.timeout(0 if self._stopping else self.safety.poll_s):
                    await self._wake.wait()

    def _valid_s(self, setpoint: _Setpoint) -> float:
        return min(setpoint.ends_at + GRACE_S - self._clock.now(), setpoint.deadline - time.monotonic())

    async def _steer(self) -> None:
        setpoint, telemetry = self._setpoint, self.telemetry
        if setpoint is None or (valid_s := self._valid_s(setpoint)) <= 0 or telemetry.staleness:
            self._sent = self.sent_kw = None
            if self._in_control:
                self._in_control = await self._attempt(self.link.release) is not None
            return
        power_kw = self._power_now_kw(setpoint)
        order = setpoint, power_kw, telemetry.epoch
        if order != self._sent or telemetry.refusal or time.monotonic() - self._sent_at > self.link.refresh_s:
            # Set first, since a write that fails may still have reached the device in part.
            self._in_control = True
            fault = await self._attempt(lambda: self.link.send(power_kw, valid_s))
            telemetry.refusal = fault and f"its setpoint was not taken: {fault}"
            self._sent, self._sent_at, self.sent_kw = order, time.monotonic(), None if fault else power_kw

    def _power_now_kw(self, setpoint: _Setpoint) -> float:
        """Below its least power a device runs at that power for part of the step, which gives the mean."""
        least_kw, shortest_s = self.link.least_kw, self.link.shortest_spell_s
        if abs(setpoint.power_kw) >= least_kw:
            return setpoint.power_kw
        span_s = setpoint.ends_at - setpoint.given_at
        spells_s = [0.0, math.inf]
        on_s = span_s * abs(setpoint.power_kw) / least_kw
        if span_s >= 2 * shortest_s:
            spells_s.append(min(max(on_s, shortest_s), span_s - shortest_s))
        on_s = min(spells_s, key=lambda spell_s: abs(min(spell_s, span_s) - on_s))
        is_on = self._clock.now() - setpoint.given_at < on_s
        return math.copysign(least_kw, setpoint.power_kw) if is_on else 0.0

    def _log_change(self) -> None:
        """The first reading gets two polls to arrive."""
        trouble, name = self.trouble, self.model.device.id
        if trouble != self._logged and (self.telemetry.values or time.monotonic() > self._due_at):
            if trouble:
                _log.warning("%s makes no new offers: %s.", name, trouble)
            else:
                _log.info("%s is in order again.", name)
            self._logged = trouble
