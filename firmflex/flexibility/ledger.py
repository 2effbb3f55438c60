"""What devices have promised. The ledger is the one authority on that."""

from dataclasses import dataclass
from typing import NamedTuple

from firmflex.arrays import FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.firmness import DOWN, FROZEN, UP


class HoldKey(NamedTuple):
    """Who holds a share of which product, named by its first step."""

    buyer: str
    product: str
    start: int


@dataclass(frozen=True, slots=True)
class Hold:
    """Shares of one product, devices by steps. A device with any share is frozen for `lead_steps` beyond."""

    direction: Direction
    steps: range
    lead_steps: int
    share_kw: FloatArray
    confirmed: bool = False


class Ledger:
    """The holds of some devices, kept in step with the reservation layers of their courses."""

    def __init__(self, courses: FloatArray, first_step: int) -> None:
        self._courses, self._first_step = courses, first_step
        self.holds: dict[HoldKey, Hold] = {}

    def put(self, key: HoldKey, hold: Hold | None) -> None:
        """Enter a hold in place of any earlier one under its key, or remove that one."""
        earlier = self.holds.pop(key, None)
        if hold is not None:
            self.holds[key] = hold
        if earlier is not None:
            # Adding up anew, unlike subtracting, leaves no rounding residue.
            self._courses[:, UP : FROZEN + 1] = 0
            for held in self.holds.values():
                self._add(held)
        elif hold is not None:
            self._add(hold)

    def _add(self, hold: Hold) -> None:
        start, stop = hold.steps.start - self._first_step, hold.steps.stop - self._first_step
        if hold.direction.up:
            self._courses[:, UP, start:stop] += hold.share_kw
        if hold.direction.down:
            self._courses[:, DOWN, start:stop] += hold.share_kw
        self._courses[hold.share_kw.any(axis=1), FROZEN, start : stop + hold.lead_steps] = 1
