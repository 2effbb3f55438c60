"""An event loop that jumps over every wait."""

import asyncio


class Hung(Exception):
    pass


class VirtualLoop(asyncio.BaseEventLoop):
    """Raises `Hung` when nothing is left to happen, or when `limit_s` has passed."""

    def __init__(self, limit_s):
        super().__init__()
        self._now_s, self._limit_s, self._selector = 0.0, limit_s, self

    def time(self):
        return self._now_s

    def select(self, timeout):
        if timeout is None or self._now_s > self._limit_s:
            self._limit_s += 60  # Time to clear up.
            raise Hung(f"the run had not ended after {self._now_s:.0f} s")
        self._now_s += timeout + 1e-6
        return []

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


class VirtualClock:
    """A machine's wall clock, which shows `offset_s` when the loop starts."""

    def __init__(self, offset_s):
        self._offset_s = offset_s

    def now(self):
        return asyncio.get_running_loop().time() + self._offset_s

    def observe(self, sent_at):
        pass

    async def until(self, moment):
        await asyncio.sleep(moment - self.now())
