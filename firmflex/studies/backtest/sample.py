"""The central optimum and the pool side by side, on a few days and devices of a backtest."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from firmflex.market.terms import ReserveMarket
from firmflex.scenario import Forecasts, Scenario
from firmflex.studies.backtest.optimum import central_optimum
from firmflex.studies.backtest.playing import play_pool
from firmflex.studies.backtest.windows import apart
from firmflex.timeline import Horizon


@dataclass(frozen=True, slots=True)
class SampledDay:
    """Profits of the sampled devices. `share_of_bound` is the pool's, counted as the gain over no control."""

    day: date
    devices: int
    no_control_eur: float
    spot_plan_eur: float
    pool_eur: float
    optimum_plan_eur: float
    optimum_bound_eur: float
    share_of_bound: float
    note: str


def sampled_days(scenario: Scenario, days: int, devices: int) -> list[Scenario]:
    """Evenly spread days, each with the same devices and with no activation.

    Bid sizes and spot ticks shrink with the number of devices. Weather and cars turn out as forecast,
    and no energy is traded at a price that the optimum does not have.
    """
    horizon, rows = scenario.horizon, _rows(scenario, devices)
    scale, rules = len(rows) / len(scenario.devices), scenario.rules
    expected, chosen_devices = scenario.forecasts, [scenario.devices[row] for row in rows]
    small = replace(
        scenario,
        devices=[
            replace(one, sessions=expected.sessions.get(one.id, one.sessions)) for one in chosen_devices
        ],
        series={**scenario.series, **expected.series},
        markets={name: _never_called(market, scale) for name, market in scenario.markets.items()},
        rules=replace(
            rules,
            day_ahead_tick_kw=_scaled(rules.day_ahead_tick_kw, scale),
            intraday_tick_kw=_scaled(rules.intraday_tick_kw, scale),
        ),
        forecasts=Forecasts(expected.day_ahead),
        intraday_eur_per_mwh=None,
        intraday_auction_eur_per_mwh=None,
        imbalance_eur_per_mwh=None,
    )
    count = min(days, horizon.day_count)
    chosen = [horizon.days[(2 * part + 1) * horizon.day_count // (2 * count)] for part in range(count)]
    return [apart(small, Horizon(day, 1, horizon.timezone)) for day in chosen]


def _rows(scenario: Scenario, count: int) -> list[int]:
    """Evenly through the fleet in order of type and power, so that the sample keeps its mix."""

    def rank(row: int) -> tuple[str, float]:
        device = scenario.devices[row]
        power_kw = device.values.get("power_kw", device.values.get("peak_kw", 0.0))
        return device.type, 0.0 if isinstance(power_kw, str) else power_kw

    ranked = sorted(range(len(scenario.devices)), key=rank)
    count = min(count, len(ranked))
    return sorted(ranked[(2 * part + 1) * len(ranked) // (2 * count)] for part in range(count))


def _scaled(size_kw: float, scale: float) -> float:
    return size_kw if scale == 1 else float(f"{size_kw * scale:.3g}")


def _never_called(market: ReserveMarket, scale: float) -> ReserveMarket:
    return replace(
        market,
        activation=np.zeros_like(market.activation),
        expected_activation=0.0,
        energy=None,
        frequency_hz=None,
        setpoint_mw=None,
        min_bid_kw=_scaled(market.min_bid_kw, scale),
        bid_step_kw=_scaled(market.bid_step_kw, scale),
    )


def compare_day(day: Scenario, time_limit_s: float) -> SampledDay:
    optimum, pool_eur = central_optimum(day, time_limit_s), play_pool(day, 1).profit_eur
    return SampledDay(
        day.horizon.first_day,
        len(day.devices),
        optimum.no_control_eur,
        optimum.spot_eur,
        pool_eur,
        optimum.plan_eur,
        optimum.bound_eur,
        optimum.share(pool_eur),
        optimum.note,
    )
