"""Market time, in Unix seconds."""

from typing import Protocol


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
