"""What every model gives: a device's plans, and the four figures that describe them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import LEAST_KW
from firmflex.timeline import STEP_HOURS


class Plan(NamedTuple):
    """Flexible power in one direction, unsigned, in the steps from column `start` on.

    The price is what the device asks for a MWh, so a negative one is what it would pay. `baseline_kw` is the
    power over the whole horizon that the plan is measured against, where that is not the schedule.
    """

    direction: Direction
    start: int
    power_kw: FloatArray
    price_eur_per_mwh: float
    baseline_kw: FloatArray | None = None


class Metrics(NamedTuple):
    """Steps with any flexibility; and the longest run, the most energy and the most power in one plan."""

    steps: int
    longest_steps: int
    max_energy_kwh: float
    max_power_kw: float


@dataclass(frozen=True, slots=True)
class Plans:
    """One device's plans. They are alternatives: each assumes that no other is called.

    `sign`, `start` and the price have an entry for each plan. `owner`, `column` and `power_kw` have one for
    each step in which a plan has power, ordered by plan and time. Where plans are `two_sided`, those that
    start together make one plan with both directions.
    """

    sign: FloatArray
    start: IntArray
    price_eur_per_mwh: FloatArray
    baselines_kw: tuple[FloatArray | None, ...]
    owner: IntArray
    column: IntArray
    power_kw: FloatArray
    two_sided: bool = False

    @classmethod
    def of(cls, plans: Iterable[Plan], two_sided: bool = False) -> "Plans":
        """Pack plans into arrays. Those without any power are left out."""
        given = list(plans)
        lengths = np.array([len(plan.power_kw) for plan in given], dtype=np.int64)
        starts = np.array([plan.start for plan in given], dtype=np.int64)
        power_kw = np.concatenate([np.empty(0), *(plan.power_kw for plan in given)])
        column = np.arange(len(power_kw)) + np.repeat(starts - lengths.cumsum() + lengths, lengths)
        counts = power_kw >= LEAST_KW
        kept, owner = np.unique(np.repeat(np.arange(len(given)), lengths)[counts], return_inverse=True)
        return cls(
            np.array([plan.direction.sign for plan in given])[kept],
            starts[kept],
            np.array([plan.price_eur_per_mwh for plan in given], dtype=float)[kept],
            tuple(given[index].baseline_kw for index in kept.tolist()),
            owner,
            column[counts],
            power_kw[counts],
            two_sided,
        )

    def __len__(self) -> int:
        return len(self.sign)

    def __iter__(self) -> Iterator[Plan]:
        edges = np.searchsorted(self.owner, np.arange(len(self) + 1)).tolist()
        for index, start in enumerate(self.start.tolist()):
            entries = slice(edges[index], edges[index + 1])
            power_kw = np.bincount(self.column[entries] - start, self.power_kw[entries]).astype(float)
            direction = Direction.POS if self.sign[index] > 0 else Direction.NEG
            price = float(self.price_eur_per_mwh[index])
            yield Plan(direction, start, power_kw, price, self.baselines_kw[index])

    def metrics(self, direction: Direction) -> Metrics:
        ours = self.sign[self.owner] == direction.sign
        owner, column, power_kw = self.owner[ours], self.column[ours], self.power_kw[ours]
        if not len(owner):
            return Metrics(0, 0, 0.0, 0.0)
        breaks = np.flatnonzero((np.diff(owner) != 0) | (np.diff(column) != 1)) + 1
        return Metrics(
            len(np.unique(column)),
            int(np.diff([0, *breaks, len(owner)]).max()),
            float(np.bincount(owner, power_kw).max() * STEP_HOURS),
            float(power_kw.max()),
        )

    def most_kw(self, direction: Direction, step_count: int) -> FloatArray:
        """The most power that any plan has in each step."""
        ours, most_kw = self.sign[self.owner] == direction.sign, np.zeros(step_count)
        np.maximum.at(most_kw, self.column[ours], self.power_kw[ours])
        return most_kw

    def best(self, direction: Direction, window: slice, turn: int = 0) -> tuple[FloatArray, float]:
        """The power and price of the plan with the most flexibility in a window.

        `turn` picks among equals, so that like devices need not all choose the same step.
        """
        inside = (self.column >= window.start) & (self.column < window.stop)
        power_kw = np.zeros(window.stop - window.start)
        if direction is Direction.BOTH:
            if self.two_sided and len(self):
                count = max(window.stop, int(self.column.max()) + 1)
                both_kw = np.minimum(self.most_kw(Direction.POS, count), self.most_kw(Direction.NEG, count))
                power_kw[_largest(both_kw[window], turn)] = both_kw[window].max()
            return power_kw, 0.0
        inside &= self.sign[self.owner] == direction.sign
        if not inside.any():
            return power_kw, 0.0
        chosen = _largest(np.bincount(self.owner[inside], self.power_kw[inside]).astype(float), turn)
        inside &= self.owner == chosen
        power_kw[self.column[inside] - window.start] = self.power_kw[inside]
        return power_kw, float(self.price_eur_per_mwh[chosen])


def _largest(values: FloatArray, turn: int) -> int:
    equals = np.flatnonzero(values >= values.max() * (1 - 1e-9))
    return int(equals[turn % len(equals)])
