"""What the market and the grid operator do at which time. They start every exchange; all others answer."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import cause
from firmflex.timeline import STEP_SECONDS

Progress = Callable[[int, int], None]


class Turn(IntEnum):
    """The order of things that fall on the same moment."""

    ACTIVATION = 0
    INTRADAY = 1
    SETTLEMENT = 2
    REPORT = 3
    GATE = 4
    DAY_AHEAD = 5
    INTRADAY_AUCTION = 6
    ENERGY_GATE = 7
    WORKING_POINT = 8


@dataclass(frozen=True, slots=True)
class Appointment:
    """Something to do at the start of a step."""

    step: int
    turn: Turn
    action: Callable[[], Awaitable[None]]


async def play(agenda: Iterable[Appointment], clock: Clock, progress: Progress | None = None) -> None:
    """Keep the appointments one after another. Time moves on only when the last one is done."""
    ordered = sorted(agenda, key=lambda appointment: (appointment.step, appointment.turn))
    for done, appointment in enumerate(ordered, 1):
        await clock.until(appointment.step * STEP_SECONDS)
        await keep(appointment)
        if progress:
            progress(done, len(ordered))


async def keep(appointment: Appointment) -> None:
    """Carry it out now, under a name by which a journal knows it again."""
    before = cause.set(f"{appointment.step} {appointment.turn.name}")
    try:
        await appointment.action()
    finally:
        cause.reset(before)
