"""Where the dashboard's pictures come from."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from datetime import date
from enum import StrEnum
from typing import Protocol

from firmflex.outcome import Outcome
from firmflex.web.dashboard.picture import Picture


class State(StrEnum):
    LOADING = "loading"
    FINISHED = "finished"
    WAITING = "waiting"
    LIVE = "live"
    DISCONNECTED = "disconnected"


class Source(Protocol):
    """`revision` changes whenever a picture does. All of it is used on the server's event loop."""

    revision: int

    async def follow(self) -> None:
        """Load or listen, for as long as there is anything to do."""

    def status(self) -> tuple[State, str]:
        """The state, and a sentence about it."""

    def days(self) -> list[date]: ...

    def picture(self, day: date | None) -> Picture:
        """Of one of the `days`, or of the one that is of most interest."""


class Finished:
    """Results, which `read` loads while the page already answers."""

    def __init__(self, read: Callable[[], Outcome]) -> None:
        self._read, self.revision = read, 0
        self._pictures: dict[date, Picture] = {}

    async def follow(self) -> None:
        # A daemon, so that Ctrl-C need not wait for a large folder to be read.
        reading: Future[Outcome] = Future()
        threading.Thread(target=self._read_into, args=[reading], daemon=True).start()
        outcome = await asyncio.wrap_future(reading)
        horizon = outcome.horizon
        self._pictures = {day: Picture(outcome, day, horizon.steps_of(day)) for day in horizon.days}
        self.revision = time.time_ns() // 1000  # Unlike that of any source before.

    def _read_into(self, reading: Future[Outcome]) -> None:
        if reading.set_running_or_notify_cancel():
            try:
                reading.set_result(self._read())
            except Exception as error:
                reading.set_exception(error)

    def status(self) -> tuple[State, str]:
        return (State.FINISHED, "") if self._pictures else (State.LOADING, "Reading the results.")

    def days(self) -> list[date]:
        return list(self._pictures)

    def picture(self, day: date | None) -> Picture:
        pictures = self._pictures.values()
        if day is None:
            return next((one for one in pictures if one.tendered), next(iter(pictures)))
        return self._pictures[day]
