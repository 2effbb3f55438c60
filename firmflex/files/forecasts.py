"""Read the `forecasts` of a scenario."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device, Session
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.document import Node
from firmflex.files.named_series import NamedSeries
from firmflex.files.names import choose_from, quoted
from firmflex.files.series import read_energy_prices
from firmflex.files.settings import FORECAST_SETTINGS, SERIES_FORECAST_SETTINGS
from firmflex.files.source import Source
from firmflex.files.steps import Series
from firmflex.files.values import read_settings
from firmflex.market.forecast import DAY_STEPS, ERROR_DAYS, PriceForecast
from firmflex.scenario import Forecasts
from firmflex.synthetic.forecasts import with_errors, with_other_departures
from firmflex.timeline import Horizon

LAG_DAYS = {"previous_day": 1, "previous_week": 7}
_EARLIER_STEPS = (ERROR_DAYS + max(LAG_DAYS.values())) * DAY_STEPS
SessionReader = Callable[[Any], Mapping[str, tuple[Session, ...]]]


class ForecastReader:
    def __init__(
        self, folder: Path, horizon: Horizon, seed: int, series: NamedSeries, prices: Series
    ) -> None:
        self._folder, self._horizon, self._seed = folder, horizon, seed
        self._series, self._prices = series, prices

    def read(self, node: Node, devices: Sequence[Device], read_sessions: SessionReader) -> Forecasts:
        problems: list[Problem] = []
        given = read_settings(node, FORECAST_SETTINGS, self._folder, problems)
        if given["ev_sessions"] and given["departure_error_minutes"]:
            cause = "both ev_sessions and departure_error_minutes forecast the cars"
            problems.append(Problem(node.place, cause, "Give one of them"))
        refuse(problems)
        sessions: dict[str, tuple[Session, ...]] = {}
        if given["ev_sessions"]:
            sessions = {device.id: () for device in devices if device.sessions}
            sessions |= read_sessions(given["ev_sessions"])
        elif minutes := given["departure_error_minutes"]:
            sessions = with_other_departures(devices, minutes, self._seed)
        return Forecasts(
            self._day_ahead(given["day_ahead"], given["price_scenarios"]) if given["day_ahead"] else None,
            self._named(given["series"], devices) if given["series"] else {},
            sessions,
        )

    def _earlier(self, series: Series) -> FloatArray:
        values, columns = np.full(_EARLIER_STEPS, np.nan), series.steps - self._horizon.steps.start
        within = (columns >= -_EARLIER_STEPS) & (columns < 0)
        values[columns[within]] = series.values[within]
        return values

    def _day_ahead(self, given: str | Path | Source, scenarios: int) -> PriceForecast:
        earlier = self._earlier(self._prices)
        if not isinstance(given, str):
            own = read_energy_prices(given, self._horizon.timezone)
            both = np.concatenate([self._earlier(own), own.over(self._horizon)])
            return PriceForecast(earlier, own=both, scenarios=scenarios)
        lag = LAG_DAYS[given]
        if np.isnan(earlier[-lag * DAY_STEPS :]).any():
            cause = (
                f"the forecast {given} needs all prices from {self._horizon.first_day - timedelta(lag)} on"
            )
            raise InputError(Problem(self._prices.place, cause, "Add them, or start later"))
        return PriceForecast(earlier, lag, scenarios=scenarios)

    def _named(self, node: Node, devices: Sequence[Device]) -> dict[str, FloatArray]:
        assert isinstance(node.value, dict)
        used = {value for device in devices for value in device.values.values() if isinstance(value, str)}
        forecasts, problems = {}, list[Problem]()
        for name, given in node.value.items():
            if (label := self._series.use(name)) is None or label not in used:
                cause = f"no device uses a series {quoted(name)}"
                problems.append(Problem(given.place, cause, choose_from(name, sorted(used))))
            elif (values := self._one(label, given, problems)) is not None:
                forecasts[label] = values
        refuse(problems)
        return forecasts

    def _one(self, label: str, given: Node, problems: list[Problem]) -> FloatArray | None:
        """None where the fault is reported, here or with the series."""
        if isinstance(given.value, str):
            if (column := self._series.use(given.value)) is None:
                problems.append(self._series.unknown(given.place, label, given.value))
            return self._series.values.get(column or "")
        sizes = read_settings(given, SERIES_FORECAST_SETTINGS, self._folder, problems)
        if problems or label not in self._series.values:
            return None
        return with_errors(self._series.values[label], label, self._seed, **sizes)
