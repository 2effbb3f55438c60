"""What devices have promised. The ledger is the one authority on that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.compiled import kernel
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.firmness import DOWN, FROZEN, MANAGED, UP

_NOT_MANAGED = np.empty(0)


class HoldKey(NamedTuple):
    """Who holds a share of which product, named by its first step."""

    buyer: str
    product: str
    start: int


@dataclass(frozen=True, slots=True)
class Hold:
    """Shares of one product, devices by steps. A device with any share is frozen for `lead_steps` beyond.

    That is, unless it manages its share: then `hold_steps` has, in its row, the steps for which it keeps
    room.
    """

    direction: Direction
    steps: range
    lead_steps: int
    share_kw: FloatArray
    confirmed: bool = False
    hold_steps: FloatArray | None = None


@kernel
def _add(
    courses: FloatArray,
    share_kw: FloatArray,
    hold_steps: FloatArray,
    start: int,
    lead: int,
    up: bool,
    down: bool,
    first: int,
    stop: int,
) -> None:
    """Add a hold that begins in column `start` to the columns from `first` to `stop`."""
    end = start + share_kw.shape[1]
    for row in range(len(courses)):
        course, holds = courses[row], False
        for step in range(share_kw.shape[1]):
            holds |= share_kw[row, step] > 0
        managed = hold_steps[row] if len(hold_steps) else 0.0
        for t in range(max(start, first), min(end + lead, stop) if holds else 0):
            if t < end:
                course[UP, t] += up * share_kw[row, t - start]
                course[DOWN, t] += down * share_kw[row, t - start]
                course[MANAGED, t] = max(course[MANAGED, t], managed)
            if not managed:
                course[FROZEN, t] = 1


class Ledger:
    """The holds of some devices, kept in step with the reservation layers of their courses."""

    def __init__(self, courses: FloatArray, first_step: int) -> None:
        # Compiled loops check no index, and would write beyond the array.
        if courses.shape[1] <= MANAGED:
            raise ValueError("the courses lack a reservation layer")
        self._courses, self._first_step = courses, first_step
        self.holds: dict[HoldKey, Hold] = {}

    def put(self, key: HoldKey, hold: Hold | None) -> None:
        """Enter a hold in place of any earlier one under its key, or remove that one."""
        if (earlier := self.holds.pop(key, None)) is not None:
            # Adding up anew, unlike subtracting, leaves no rounding residue.
            touched = range(earlier.steps.start, earlier.steps.stop + earlier.lead_steps)
            first = touched.start - self._first_step
            self._courses[:, UP : MANAGED + 1, first : first + len(touched)] = 0
            for held in self.holds.values():
                if held.steps.start < touched.stop and touched.start < held.steps.stop + held.lead_steps:
                    self._add(held, first, first + len(touched))
        if hold is not None:
            self.holds[key] = hold
            self._add(hold, 0, self._courses.shape[2])

    def _add(self, hold: Hold, first: int, stop: int) -> None:
        hold_steps = _NOT_MANAGED if hold.hold_steps is None else hold.hold_steps
        where = hold.steps.start - self._first_step, hold.lead_steps, hold.direction.up, hold.direction.down
        share_kw = np.ascontiguousarray(hold.share_kw, dtype=float)
        _add(self._courses, share_kw, hold_steps, *where, first, min(stop, self._courses.shape[2]))
