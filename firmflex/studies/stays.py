"""When cars are plugged in, and how much energy they have used since they last were."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from firmflex.arrays import FloatArray, IntArray
from firmflex.timeline import STEP_HOURS, Horizon


@dataclass(frozen=True, slots=True)
class Stays:
    """`cars` and `capacity_kwh` go by car. The rest go by stay, sorted by car and then by time.

    A stay covers the columns `first` to `stop - 1` of the horizon, which may be none. `need_kwh` is what the
    battery lacks on arrival if the car left full.
    """

    cars: tuple[str, ...]
    capacity_kwh: FloatArray
    car: IntArray
    first: IntArray
    stop: IntArray
    need_kwh: FloatArray

    def __len__(self) -> int:
        return len(self.car)


def spans(first: IntArray, stop: IntArray) -> tuple[IntArray, IntArray]:
    """For every step of some ranges laid end to end: the index of its range, and the step."""
    lengths = stop - first
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, first[owner] + np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


@dataclass(frozen=True, slots=True)
class Habit:
    """How some generated cars are used: the usual local hours, and the chance of a trip on a given day."""

    name: str
    cars: int
    leave_hour: float
    return_hour: float
    need_kwh: float
    weekday_chance: float
    weekend_chance: float


def generated_stays(horizon: Horizon, habits: list[Habit], capacity_kwh: float, random: Generator) -> Stays:
    """Cars that are plugged in whenever they are not on their one trip of the day."""
    midnights = np.array([horizon.step(day) for day in horizon.days]) - horizon.steps.start
    weekend = np.array([day.weekday() > 4 for day in horizon.days])
    names: list[str] = []
    parts = []
    for habit in habits:
        for number in range(1, habit.cars + 1):
            chance = np.where(weekend, habit.weekend_chance, habit.weekday_chance)
            days = midnights[random.random(len(midnights)) < chance]
            leave = random.normal(habit.leave_hour, 0.7, len(days)).clip(1, 20)
            back = random.normal(habit.return_hour, 1.5, len(days)).clip(leave + 1, 22.5)
            need = (habit.need_kwh * random.gamma(8, 1 / 8, len(days))).clip(max=0.9 * capacity_kwh)
            first = np.append(0, days + back // STEP_HOURS)
            stop = np.append(days + leave // STEP_HOURS, len(horizon.steps))
            parts.append([np.full(len(first), len(names)), first, stop, np.append(0, need)])
            names.append(f"{habit.name}-{number}")
    table = np.hstack(parts)
    car, first, stop = table[:3].astype(np.int64)
    return Stays(tuple(names), np.full(len(names), capacity_kwh), car, first, stop, table[3])
