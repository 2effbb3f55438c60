"""What plants can give and at what cost, and the forward curve that follows from it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.studies.market.rules import BOILER_EFFICIENCY, BiddingRules
from firmflex.studies.market.system import BOILER_FUEL, Plants, System

# Heat demand is greatest and maintenance least on this day of the year.
MIDWINTER_DAY = 15
# Midsummer's heat demand as a share of midwinter's.
SUMMER_HEAT = 0.15


@dataclass(frozen=True, slots=True)
class Conditions:
    """Fuel prices and seasons. They hold for a period of steps, which is usually a day.

    `assumed_heat` is the share of its heat limit that each site gives where there is no heat market.
    """

    period_of_step: IntArray
    burnt_eur_per_mwh: dict[str, FloatArray]
    boiler_eur_per_mwh: FloatArray
    availability: FloatArray
    assumed_heat: FloatArray

    @classmethod
    def of(cls, system: System, rules: BiddingRules) -> "Conditions":
        burnt = {
            fuel: system.fuel_eur_per_mwh[fuel] + system.co2_eur_per_t * system.co2_t_per_mwh[fuel]
            for fuel in np.unique(system.plants.fuel).tolist()
        }
        day = system.first_day.timetuple().tm_yday + np.arange(system.step_count) // 96
        summer = (1 - np.cos(2 * np.pi * (day - MIDWINTER_DAY) / 365.25)) / 2
        available = rules.availability * (1 - rules.summer_maintenance * summer)
        boiler = system.fuel_eur_per_mwh.get(BOILER_FUEL, 0 * summer) / BOILER_EFFICIENCY
        heat = (not system.heat_mw) * rules.assumed_heat * (1 - (1 - SUMMER_HEAT) * summer)
        starts = np.diff([summer, boiler, *burnt.values()], prepend=np.inf).any(axis=0)
        by_period = {fuel: price[starts] for fuel, price in burnt.items()}
        return cls(np.cumsum(starts) - 1, by_period, boiler[starts], available[starts], heat[starts])

    def burnt(self, plants: Plants, period: int) -> FloatArray:
        """Each plant's price of fuel with its CO₂."""
        prices = {fuel: price[period] for fuel, price in self.burnt_eur_per_mwh.items()}
        return np.array([prices[fuel] for fuel in plants.fuel.tolist()], dtype=float)


def marginal_cost(
    burnt_eur_per_mwh: FloatArray, efficiency: FloatArray, variable_eur_per_mwh: FloatArray
) -> FloatArray:
    return burnt_eur_per_mwh / efficiency + variable_eur_per_mwh


@dataclass(frozen=True, slots=True)
class MeritOrder:
    """A row for each period: the plants' costs at full load, rising, and their summed capacity."""

    period_of_step: IntArray
    cost_eur_per_mwh: FloatArray
    total_mw: FloatArray

    @classmethod
    def of(cls, plants: Plants, conditions: Conditions) -> "MeritOrder":
        burnt = np.array([conditions.burnt_eur_per_mwh[fuel] for fuel in plants.fuel.tolist()]).T
        cost = marginal_cost(burnt, plants.efficiency, plants.variable_eur_per_mwh)
        order = np.argsort(cost, axis=1, kind="stable")
        total_mw = np.cumsum(plants.max_mw[order], axis=1) * conditions.availability[:, None]
        return cls(conditions.period_of_step, np.take_along_axis(cost, order, axis=1), total_mw)

    def forward_curve(self, residual_mw: FloatArray) -> FloatArray:
        """The marginal plant's cost by step: 0 where none is needed, and the highest in a shortage."""
        curve = np.empty(len(residual_mw))
        edges = np.searchsorted(self.period_of_step, np.arange(len(self.total_mw) + 1))
        for period, (start, stop) in enumerate(pairwise(edges)):
            marginal = np.searchsorted(self.total_mw[period, :-1], residual_mw[start:stop])
            curve[start:stop] = self.cost_eur_per_mwh[period, marginal]
        return np.where(residual_mw > 0, curve, 0.0)
