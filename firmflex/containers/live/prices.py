"""The prices and terms of each day that a live market opens, from a scenario file that may grow."""

import logging
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError
from firmflex.files.scenario import load_markets
from firmflex.market.tenders import HISTORY_DAYS
from firmflex.market.terms import EnergyMarket, ReserveMarket
from firmflex.scenario import Forecasts, Scenario
from firmflex.timeline import STEP_SECONDS, Horizon

_log = logging.getLogger(__name__)


class Prices:
    """With `repeat`, the file's days come round in turn on any date that it lacks."""

    def __init__(self, path: Path, repeat: bool) -> None:
        self._path, self.repeat = path, repeat
        self.scenario = load_markets(path)

    def of(self, day: date) -> Scenario | None:
        """A scenario of that day alone, from the file as it is now. None where it has no such day."""
        try:
            scenario = load_markets(self._path)
        except InputError as error:
            _log.error("The market keeps the prices that it last read. %s", error)
        else:
            if scenario.horizon.timezone == self.scenario.horizon.timezone:
                self.scenario = scenario
            else:
                _log.error("The market keeps the prices that it last read, since the timezone has changed.")
        horizon = self.scenario.horizon
        source = horizon.days[(day - horizon.first_day).days % horizon.day_count]
        return one_day(self.scenario, source, day) if source == day or self.repeat else None


def one_day(scenario: Scenario, source: date, day: date) -> Scenario:
    """The markets of the day `source`, laid on `day` by the local time of each step. It has no devices."""
    horizon = Horizon(day, 1, scenario.horizon.timezone)
    steps = scenario.horizon.steps_of(source)
    if len(steps) != len(horizon.steps):
        taken = [scenario.horizon.step(source, horizon.local(step).time()) for step in horizon.steps]
    else:
        taken = list(steps)
    columns = np.array(taken) - scenario.horizon.steps.start
    prices, forecast = scenario.day_ahead_eur_per_mwh, scenario.forecasts.day_ahead
    if forecast:
        known = len(forecast.earlier)
        own = forecast.own
        if own is not None:
            own = np.concatenate([own[: known + columns[0]], own[known + columns]])
        forecast = replace(
            forecast, earlier=np.concatenate([forecast.earlier, prices[: columns[0]]]), own=own
        )
    return replace(
        scenario,
        horizon=horizon,
        day_ahead_eur_per_mwh=prices[columns],
        intraday_eur_per_mwh=_cut(scenario.intraday_eur_per_mwh, columns),
        intraday_auction_eur_per_mwh=_cut(scenario.intraday_auction_eur_per_mwh, columns),
        imbalance_eur_per_mwh=_cut(scenario.imbalance_eur_per_mwh, columns),
        markets={name: _market(market, columns, source, day) for name, market in scenario.markets.items()},
        forecasts=Forecasts(forecast),
        devices=(),
        series={},
        balancing_groups={},
        sites=(),
        feeders=(),
    )


def _cut(values: FloatArray | None, columns: IntArray, per_step: int = 1) -> FloatArray | None:
    return None if values is None else values.reshape(-1, per_step)[columns].ravel()


def _market(market: ReserveMarket, columns: IntArray, source: date, day: date) -> ReserveMarket:
    energy, results = market.energy, market.results
    if energy:
        energy = EnergyMarket(
            _cut(energy.marginal_price, columns),
            [energy.competitors[column] for column in columns] if energy.competitors else (),
            _cut(energy.demand_mw, columns),
            _cut(energy.bid_price, columns),
        )
    if results is not None:
        spans = (timedelta(days=back) for back in range(HISTORY_DAYS + 1))
        results = {day - back: results[source - back] for back in spans if source - back in results}
    return replace(
        market,
        activation=market.activation[columns],
        energy_price_eur_per_mwh=market.energy_price_eur_per_mwh[columns],
        capacity_price=_cut(market.capacity_price, columns),
        results=results,
        expected_energy_price=_cut(market.expected_energy_price, columns),
        energy=energy,
        frequency_hz=_cut(market.frequency_hz, columns, STEP_SECONDS),
        setpoint_mw=_cut(market.setpoint_mw, columns, STEP_SECONDS),
    )
