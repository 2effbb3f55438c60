"""Keep count of what each heater has added to a shared heat store, and run the boilers against them."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.sites.leeway import DOWN, UP, Leeway
from firmflex.sites.replay import heat_states_kwh
from firmflex.sites.site import SitePlan
from firmflex.timeline import STEP_HOURS


class HeatLanes:
    def __init__(self, plan: SitePlan, leeway: Leeway) -> None:
        self._plan, self._leeway, heat = plan, leeway, plan.site.heat
        self._keep = heat.keep if heat else 1.0
        self._planned_kwh = np.append(
            heat.initial_kwh if heat else 0.0, heat_states_kwh(plan.site, plan.power_kw)
        )
        self._column, self._added_kwh = 0, np.zeros(len(plan.power_kw))
        self._adding_kw = np.zeros_like(plan.power_kw)
        self._fuel_eur_per_mwh = plan.site.stores().feed_cost_eur_per_mwh
        self._boiler_eur_per_mwh = (self._fuel_eur_per_mwh * (1 - plan.site.metered)[:, None]).max(axis=0)

    def with_boilers_kw(self, column: int, power_kw: FloatArray, frozen: bool) -> FloatArray:
        """The units' setpoints, with the boilers making up for their part of the heaters' moves."""
        leeway, moved_kw = self._leeway, power_kw - self._plan.power_kw[:, column]
        heat_kw = moved_kw * leeway.heat_per_kw[:, column]
        relief = np.where(moved_kw > 0, leeway.relief[UP, :, column], leeway.relief[DOWN, :, column]) * frozen
        self._adding_kw[:, column] = heat_kw * (1 - relief)
        needed_kw = -float(heat_kw @ relief)
        range_kw = leeway.boiler_kw[UP if needed_kw > 0 else DOWN, :, column]
        return np.asarray(power_kw + needed_kw * range_kw / (range_kw.sum() or 1))

    def lane_states_kwh(self, column: int, measured_kwh: FloatArray) -> FloatArray:
        """The lanes' states at the start of a step. Unexplained heat is shared out like the room."""
        for past in range(self._column, column):
            self._added_kwh = self._keep * self._added_kwh + STEP_HOURS * self._adding_kw[:, past]
        self._column, leeway = column, self._leeway
        self._added_kwh += leeway.heat_share * (
            measured_kwh[-1] - self._planned_kwh[column] - self._added_kwh.sum()
        )
        return np.where(
            leeway.heaters, -np.sign(leeway.heat_per_kw[:, 0]) * self._added_kwh, measured_kwh[:-1]
        )

    def price(
        self, way: int, window: slice, energy_price: FloatArray, recovery_price: float, spread: float
    ) -> FloatArray:
        """The net cost of a MWh that a heater moves. What no boiler makes up for is recovered."""
        sign, relief = 1.0 if way == UP else -1.0, self._leeway.relief[way, :, window]
        gas = (self._fuel_eur_per_mwh - self._leeway.heat_per_kw * self._boiler_eur_per_mwh)[:, window]
        return np.asarray(
            sign * (relief * gas + (1 - relief) * (recovery_price + sign * spread) - energy_price)
        )
