"""Market time, in Unix seconds."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from firmflex.timeline import STEP_SECONDS

# How much faster than the market's a machine's own clock may run. Quartz stays within a tenth of it.
_MOST_DRIFT = 1e-3
_LONGEST_NAP_S = 10.0


class Clock(Protocol):
    def now(self) -> float: ...

    def observe(self, sent_at: float) -> None:
        """Take note of when a trusted agent sent a request."""

    async def until(self, moment: float) -> None: ...


class SimulatedClock:
    """Jumps to each moment that is waited for, and follows the time of the requests that arrive."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def observe(self, sent_at: float) -> None:
        if sent_at > self._now:
            self._now = sent_at

    async def until(self, moment: float) -> None:
        self.observe(moment)


def _elapsed_s() -> float:
    """Unlike `time.monotonic`, this goes on while the machine sleeps."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


class LeadingClock:
    """The time of a live market: the system's, plus `offset_s`.

    A `speed` above 1 shortens waiting only. While work is under way the clock runs in real time, so every
    deadline is as long as on the wall clock, and a slow machine misses none. `on_jump` is told of each jump.
    """

    def __init__(self, offset_s: float = 0.0, speed: float = 1.0) -> None:
        self.offset_s, self.speed = offset_s, speed
        self.on_jump: Callable[[], None] = lambda: None

    def now(self) -> float:
        return time.time() + self.offset_s

    def observe(self, sent_at: float) -> None:
        pass

    async def until(self, moment: float) -> None:
        if self.speed > 1:
            await asyncio.sleep(max(moment - self.now(), 0) / self.speed)
            # The millisecond keeps rounding from leaving it short.
            self.offset_s += max(moment + 1e-3 - self.now(), 0)
            self.on_jump()
        while (left_s := moment - self.now()) > 0:  # noqa: ASYNC110 (the system's time may be set meanwhile)
            await asyncio.sleep(min(left_s, _LONGEST_NAP_S))


class FollowingClock:
    """Starts from the system's time plus `offset_s`, and keeps the market's once it has heard it.

    What the market says can arrive late but never early. So this clock takes the latest of the times that it
    has heard, and a backlog of old messages cannot turn it back and make them fresh.
    """

    def __init__(self, offset_s: float = 0.0) -> None:
        self._heard_at = _elapsed_s()
        self._ahead_s = time.time() + offset_s - self._heard_at
        self._source: str | None = None
        self.fast = False
        self._moved = asyncio.Event()

    def now(self) -> float:
        return _elapsed_s() + self._ahead_s

    @property
    def offset_s(self) -> float:
        return self.now() - time.time()

    @property
    def unheard_s(self) -> float:
        return _elapsed_s() - self._heard_at if self._source else math.inf

    def hear(self, source: str, now: float, fast: bool) -> None:
        """A new `source` may set any time."""
        elapsed_s = _elapsed_s()
        least_s = self._ahead_s - _MOST_DRIFT * (elapsed_s - self._heard_at)
        self._ahead_s = max(now - elapsed_s, least_s if source == self._source else -math.inf)
        self._source, self.fast, self._heard_at = source, fast, elapsed_s
        self._moved.set()

    def observe(self, sent_at: float) -> None:
        """A request can overtake the news of a fast clock's jump."""
        if self.fast and 0 < (behind_s := sent_at - self.now()) < 2 * STEP_SECONDS:
            self._ahead_s += behind_s
            self._moved.set()

    async def until(self, moment: float) -> None:
        while (left_s := moment - self.now()) > 0:
            await self.nap(left_s)

    async def nap(self, most_s: float) -> None:
        """Sleep, but no longer than until the clock is set."""
        self._moved.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(most_s, _LONGEST_NAP_S)):
                await self._moved.wait()
