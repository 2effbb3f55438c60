"""The other bids of each hour as one supply curve, on which load that can be shed stands at its value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.market.costs import Conditions, MeritOrder
from firmflex.studies.market.rules import PRICE_CAP, TINY_MW, BiddingRules
from firmflex.studies.market.system import System

STEPS_PER_HOUR = 4
# Wider than any demand, so that the last block of a curve never runs out.
UNLIMITED_MW = 1e9


@dataclass(frozen=True, slots=True)
class Segment:
    """A part of the load, in MW for each quarter hour, that is cut rather than pay more than its value."""

    name: str
    load_mw: FloatArray
    lost_load_eur_per_mwh: float


def hourly(values: FloatArray, hours: int) -> FloatArray:
    means: FloatArray = values[: hours * STEPS_PER_HOUR].reshape(hours, STEPS_PER_HOUR).mean(axis=1)
    return means


class Supply:
    """Blocks of power with a price, a row for each hour. Demand beyond them is lost at the shortage price."""

    def __init__(
        self,
        demand_mw: FloatArray,
        block_mw: FloatArray,
        price: FloatArray,
        shortage_price: float = PRICE_CAP,
    ) -> None:
        hours = len(demand_mw)
        block_mw = np.column_stack([block_mw, np.full(hours, UNLIMITED_MW)])
        price = np.column_stack([np.minimum(price, shortage_price), np.full(hours, shortage_price)])
        self.demand_mw, self._order = demand_mw, np.argsort(price, axis=1, kind="stable")
        self._price = np.take_along_axis(price, self._order, axis=1)
        self._block_mw = np.take_along_axis(block_mw, self._order, axis=1)
        self._total_mw = np.cumsum(self._block_mw, axis=1)
        self._total_eur = np.cumsum(self._block_mw * self._price, axis=1)

    @classmethod
    def of(cls, system: System, segments: Sequence[Segment], rules: BiddingRules) -> "Supply":
        """The segments in their order, then free renewables and the plants at their cost."""
        hours = system.step_count // STEPS_PER_HOUR
        plants = MeritOrder.of(system.plants, Conditions.of(system, rules))
        period = plants.period_of_step[: hours * STEPS_PER_HOUR : STEPS_PER_HOUR]
        series_mw = [hourly(mw, hours) for mw in (*(part.load_mw for part in segments), system.renewable_mw)]
        values = np.tile([*(part.lost_load_eur_per_mwh for part in segments), 0.0], (hours, 1))
        return cls(
            hourly(system.load_mw + system.net_export_mw, hours),
            np.column_stack([*series_mw, np.diff(plants.total_mw, prepend=0)[period]]),
            np.column_stack([values, plants.cost_eur_per_mwh[period]]),
        )

    def clear(self, added_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The price, and the cost of generation and lost load, by hour and by column of added load."""
        demand_mw = np.maximum(self.demand_mw[:, None] + added_mw, 0)
        rows = zip(self._total_mw, demand_mw - TINY_MW, strict=True)
        marginal = np.array([total_mw.searchsorted(needed_mw) for total_mw, needed_mw in rows])
        price = np.take_along_axis(self._price, marginal, axis=1)
        below = np.maximum(marginal - 1, 0)
        below_mw, below_eur = (
            np.take_along_axis(total, below, axis=1) * (marginal > 0)
            for total in (self._total_mw, self._total_eur)
        )
        return price, below_eur + price * (demand_mw - below_mw)

    def used_mw(self, added_mw: FloatArray, blocks: Sequence[int]) -> FloatArray:
        """What some blocks give, a column each. They count in the order given, and −1 is the shortage."""
        last = self._order.shape[1]
        places = np.column_stack([(self._order == block % last).argmax(axis=1) for block in blocks])
        total_mw, block_mw = (
            np.take_along_axis(mw, places, axis=1) for mw in (self._total_mw, self._block_mw)
        )
        used_mw = np.clip((self.demand_mw + added_mw)[:, None] - (total_mw - block_mw), 0, block_mw)
        return np.where(used_mw > TINY_MW, used_mw, 0.0)
