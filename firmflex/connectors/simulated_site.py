"""The units of a site, and the heat store that they share, following their setpoints."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.connector import Measurement
from firmflex.devices.fleet import OWN_PLAN_TOLERANCE
from firmflex.sites.site import Site
from firmflex.timeline import STEP_HOURS


class SimulatedSite:
    """A unit asked for less than its least power stays off, so that a bad setpoint shows in the results."""

    def __init__(self, site: Site, first_step: int) -> None:
        stores, none = site.stores(), np.zeros(site.step_count)
        for row, unit in enumerate(site.units):
            if unit.runs:  # Which runs it was offered depends on the prices.
                stores.min_kw[row], stores.max_kw[row] = -np.inf, np.inf
        self._units, self._heat = SimulatedDevices(stores, first_step), site.heat
        self._least_kw = np.array([none if unit.least_kw is None else unit.least_kw for unit in site.units])
        self._heat_per_kw = np.array([none if u.heat_per_kw is None else u.heat_per_kw for u in site.units])
        self._first_step, self._column = first_step, 0
        self._heat_kwh = site.heat.initial_kwh if site.heat else 0.0

    def read(self, step: int) -> Measurement:
        for column in range(self._column, min(step - self._first_step, self._least_kw.shape[1])):
            power_kw, self._column = self._units.read(self._first_step + column + 1).power_kw, column + 1
            if heat := self._heat:
                net_kw = self._heat_per_kw[:, column] @ np.abs(power_kw) - heat.demand_kw[column]
                self._heat_kwh = heat.keep * self._heat_kwh + STEP_HOURS * net_kw
        measured = self._units.read(step)
        return Measurement(np.append(measured.state_kwh, self._heat_kwh), measured.power_kw)

    def apply(self, step: int, power_kw: FloatArray) -> None:
        least_kw = self._least_kw[:, step - self._first_step] - OWN_PLAN_TOLERANCE
        self._units.apply(step, power_kw * (np.abs(power_kw) >= least_kw))
