"""A FirmFlex pool as a participant of the spot market."""

import math

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError, Problem
from firmflex.flexibility.schedule import cheapest_schedules
from firmflex.scenario import Scenario
from firmflex.studies.market.rules import PRICE_CAP
from firmflex.studies.market.system import System
from firmflex.studies.market.trading import NO_OFFERS, Books, Market, Offers
from firmflex.timeline import STEP_HOURS

KIND = "pool"


def pool_columns(scenario: Scenario, copies: float, system: System) -> slice:
    """Where the scenario's days lie in the system's series."""
    own, steps = scenario.horizon.steps, system.steps
    if not 0 < copies < math.inf:
        raise InputError(Problem("pool_copies", f"it is {copies:g}", "Give a number above 0"))
    if own.start < steps.start or own.stop > steps.stop:
        days, covered = scenario.horizon.days, system.horizon.days
        cause = f"it runs from {days[0]} to {days[-1]}, but the system from {covered[0]} to {covered[-1]}"
        raise InputError(Problem("pool", cause, "Move the scenario's start or the system's, so that it fits"))
    return system.horizon.columns(own)


class Pool:
    """The devices plan on the forward curve. The pool trades their sum at any price, as they run it."""

    def __init__(self, scenario: Scenario, copies: float, columns: slice, forward_curve: FloatArray) -> None:
        fleet = build_fleet(scenario.devices, scenario.series, scenario.horizon)
        schedule_kw = cheapest_schedules(fleet.stores, forward_curve[columns])
        for row, plan_kw in fleet.own_plan_kw.items():
            schedule_kw[row] = plan_kw
        self.warnings = fleet.warnings
        self._planned_mw, self._traded_mw, self._price = np.zeros((3, len(forward_curve)))
        self._planned_mw[columns] = copies * schedule_kw.sum(axis=0) / 1000
        self._step = 0

    def offers(self, market: Market, steps: range) -> Offers:
        if market is not Market.SPOT:
            return NO_OFFERS
        self._step, power_mw = steps.start, self._planned_mw[steps.start : steps.stop]
        return Offers(power_mw, np.where(power_mw > 0, -PRICE_CAP, PRICE_CAP))

    def award(self, market: Market, awarded_mw: FloatArray, price: FloatArray) -> None:
        if market is Market.SPOT:
            self._traded_mw[self._step], self._price[self._step] = awarded_mw[0], price[0]

    def close(self, step: int, counts: bool) -> None:
        """The plan is fixed, so no state moves on."""

    def books(self) -> Books:
        totals = {
            "energy_mwh": self._traded_mw.clip(min=0),
            "spot_eur": self._traded_mw * self._price,
            "untraded_mwh": np.abs(self._planned_mw - self._traded_mw),
        }
        sums = {name: STEP_HOURS * values.sum(keepdims=True) for name, values in totals.items()}
        return Books({KIND: self._traded_mw}, sums)
