"""A live market whose grid operator is outside: OpenADR events say what is called."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from firmflex.connectors.openadr.events import Call, obstacle, shares_for, wanted_kw
from firmflex.connectors.openadr.ven import Ven, VenSettings
from firmflex.containers.live.market_day import MarketDay
from firmflex.containers.live.shelf import Shelf
from firmflex.errors import FirmFlexError
from firmflex.files.document import read_document
from firmflex.files.records import read_record
from firmflex.protocols.clock import Clock
from firmflex.protocols.stored import pack, unpack
from firmflex.timeline import STEP_SECONDS

REGISTER_AGAIN_S = 10.0
_EVENTS = "openadr events"
_log = logging.getLogger(__name__)


def load_ven_settings(path: Path) -> VenSettings:
    return read_record(VenSettings, read_document(path), path.parent, "the OpenADR config")


class OutsideOperator:
    """Judges events by the awards of the open `days`. An event is on the shelf before the pool opts in."""

    def __init__(
        self, settings: VenSettings, shelf: Shelf, clock: Clock, days: Callable[[], Iterable[MarketDay]]
    ) -> None:
        self._clock, self._days = clock, days
        stored = shelf.read().get(_EVENTS)
        self.ven = Ven(
            settings,
            self._obstacle,
            unpack(stored, dict[str, list[Call]]) if stored else {},
            lambda events: shelf.write({_EVENTS: pack(events)}),
        )
        self.registered = False

    async def stay_registered(self) -> NoReturn:
        """The market trades and delivers what it has accepted while the server is away."""
        while True:
            try:
                async with self.ven:
                    self.registered = True
                    _log.info("The pool is registered with the OpenADR server.")
                    await asyncio.Event().wait()
            except FirmFlexError as error:
                _log.error("%s", error)
            await asyncio.sleep(REGISTER_AGAIN_S)

    def shares(self, step: int) -> dict[str, float]:
        self.ven.forget_before(step * STEP_SECONDS)
        awarded_kw = self._awarded_kw(step)
        return shares_for(
            wanted_kw(self.ven.calls, step, awarded_kw, self._working_kw(step) or 0.0), awarded_kw
        )

    def _obstacle(self, calls: list[Call]) -> str | None:
        now = int(self._clock.now() // STEP_SECONDS)
        return obstacle(calls, self.ven.calls, now, self._awarded_kw, self._working_kw)

    def _awarded_kw(self, step: int) -> dict[str, float]:
        won = (bid for day in self._days() if step in day.steps for bid in day.won)
        return {bid.product.name: bid.awarded_kw for bid in won if step in bid.product.steps}

    def _working_kw(self, step: int) -> float | None:
        metered = (day.metering(range(step, step + 1)) for day in self._days() if step in day.steps)
        return next((point.power_kw for one in metered for point in one.working_points), None)
