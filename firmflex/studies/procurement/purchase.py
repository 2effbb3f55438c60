"""The grid operator's cheapest purchase of reserve, with hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.studies.procurement.model import Procurement, Unit
from firmflex.studies.procurement.rules import period_edges
from firmflex.studies.programme import Programme
from firmflex.timeline import STEP_HOURS

# Periods do not depend on each other. Solving about a week of them at once only saves overhead.
BATCH_STEPS = 700


@dataclass(frozen=True, slots=True)
class Purchase:
    """`held_mw` and `cost` go by period, `called_mw` by step. Row 0 is conventional, and the units follow."""

    held_mw: FloatArray
    called_mw: FloatArray
    capacity_cost: FloatArray
    energy_cost: FloatArray

    @property
    def cost(self) -> float:
        return float(self.capacity_cost.sum() + self.energy_cost.sum())


class Buyer:
    """Buys one direction. A period's demand is the highest of its steps, and no call exceeds it."""

    def __init__(self, study: Procurement, direction: str) -> None:
        self._study, self._direction, self._need = study, direction, study.needs[direction]
        self.edges = period_edges(study.horizon, study.rules)
        self._period = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        self.demand_mw = np.maximum.reduceat(self._need.demand_mw, self.edges[:-1])
        demand_mw = self.demand_mw[self._period]
        self._called_mw = np.minimum(self._need.called_mw, demand_mw)
        self.capped_steps = int((self._need.called_mw > demand_mw).sum())
        self._share = np.divide(self._called_mw, demand_mw, np.zeros(len(demand_mw)), where=demand_mw > 0)

    def buy(self, units: Sequence[Unit], bids: str, premium: float = 0.0) -> Purchase:
        starts = self.edges[:-1]
        capacity_price = np.add.reduceat(self._need.capacity_price[bids], starts) * STEP_HOURS
        prices = np.array([self._need.energy_price, *(unit.price + premium for unit in units)]) * STEP_HOURS
        held_mw, called_mw = np.zeros((len(prices), len(starts))), np.zeros(prices.shape)
        for batch in np.unique(starts // BATCH_STEPS):
            periods = np.flatnonzero(starts // BATCH_STEPS == batch)
            steps = np.flatnonzero(np.isin(self._period, periods) & (self._share > 0))
            held_mw[:, periods], called_mw[:, steps] = self._solve(
                units, periods, steps, capacity_price, prices
            )
        energy_cost = np.add.reduceat((called_mw * prices).sum(axis=0), starts)
        return Purchase(held_mw, called_mw, held_mw[0] * capacity_price, energy_cost)

    def _solve(
        self,
        units: Sequence[Unit],
        periods: IntArray,
        steps: IntArray,
        capacity_price: FloatArray,
        prices: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        study = self._study
        when = study.horizon.local(study.horizon.steps[self.edges[periods[0]]])
        programme = Programme(f"The purchase from {when:%Y-%m-%d}")
        period = self._period[steps] - periods[0]
        # Row 0, the conventional reserve, has no limit of its own.
        power_mw = [np.full(len(self._period), np.inf), *(unit.power_mw[self._direction] for unit in units)]
        holds = [True, *(unit.constant for unit in units)]
        least_mw = np.minimum.reduceat(power_mw, self.edges[:-1], axis=1)[:, periods]

        total = programme.rows(len(periods), self._least_held_mw(units, periods), self.demand_mw[periods])
        balance = programme.equations(len(steps), self._called_mw[steps])
        held, calls = [], []
        for row, holder in enumerate(holds):
            cost = capacity_price[periods] * (row == 0)
            held.append(programme.columns(len(periods), cost, most=least_mw[row] if holder else 0))
            calls.append(programme.columns(len(steps), prices[row, steps], most=power_mw[row][steps]))
            programme.add(total, held[-1])
            programme.add(balance, calls[-1])
            if holder:
                pro_rata = programme.rows(len(steps), most=0)
                programme.add(pro_rata, calls[-1])
                programme.add(pro_rata, held[-1][period], -self._share[steps])
        values = programme.minimise(study.time_limit_s).values.clip(min=0)
        return values[np.array(held)], values[np.array(calls)]

    def _least_held_mw(self, units: Sequence[Unit], periods: IntArray) -> FloatArray:
        """Hindsight would buy nothing for a period without calls, so that one is covered for a full call."""
        starts = self.edges[:-1]
        varying = [unit.power_mw[self._direction] for unit in units if not unit.constant]
        always_mw = np.minimum.reduceat(sum(varying, np.zeros(len(self._period))), starts)
        covered = self._study.cover_full_call | (np.maximum.reduceat(self._share, starts) == 0)
        return np.where(covered, self.demand_mw - always_mw, 0.0)[periods]
