"""How long each plant has been on or off, and how long its runs and standstills usually last."""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.studies.market.system import Plants
from firmflex.studies.market.thermal_bids import start_eur_per_mw
from firmflex.timeline import STEP_HOURS

FIRST_RUN_HOURS = 4.0
# A running plant expects to stand still for a night at most, however long it has been idle before.
LONGEST_STANDSTILL_HOURS = 8.0


class Spells:
    """Each log starts with one entry: the minimum downtime, and the minimum run or else `FIRST_RUN_HOURS`."""

    def __init__(self, plants: Plants, running: BoolArray) -> None:
        self._plants, self.running = plants, running
        self._hours = np.where(running, plants.min_up_hours, plants.min_down_hours)
        # Row 0 is for standstills and row 1 for runs.
        self._mean_hours = np.array(
            [np.maximum(plants.min_down_hours, STEP_HOURS), np.maximum(plants.min_up_hours, FIRST_RUN_HOURS)]
        )
        self._logged = np.ones_like(self._mean_hours)

    def may_run(self) -> BoolArray:
        return self.running | (self._hours >= self._plants.min_down_hours)

    def must_run(self) -> BoolArray:
        return self.running & (self._hours < self._plants.min_up_hours)

    def next_spell_hours(self) -> FloatArray:
        """The usual standstill of a running plant, and the usual run of one that is off."""
        standstill = np.minimum(self._mean_hours[0], LONGEST_STANDSTILL_HOURS)
        hours: FloatArray = np.where(self.running, standstill, self._mean_hours[1])
        return hours

    def start_eur_per_mw(self) -> FloatArray:
        """For a start now, or for a running plant after its usual standstill."""
        hours_off = np.where(self.running, self._mean_hours[0], self._hours)
        return start_eur_per_mw(self._plants.start_eur_per_mw, hours_off)

    def advance(self, running: BoolArray) -> None:
        if len(switched := np.flatnonzero(running != self.running)):
            ended = self.running[switched].astype(int), switched
            self._logged[ended] += 1
            hours = np.maximum(self._hours[switched], STEP_HOURS)
            self._mean_hours[ended] += (hours - self._mean_hours[ended]) / self._logged[ended]
            self._hours[switched] = 0
        self._hours += STEP_HOURS
        self.running = running
