"""What devices do when nobody controls them."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.fleet import Fleet
from firmflex.devices.stores import Stores
from firmflex.market.settlement import in_ticks, worse_by
from firmflex.scenario import Scenario
from firmflex.timeline import MWH_PER_KW_STEP


def uncontrolled_kw(fleet: Fleet, usual_kwh: FloatArray | None = None) -> FloatArray:
    """Cars charge to their target at once, other stores hold their state, and plants feed in full.

    The state to hold is `usual_kwh`, by default the initial one. Limits come first, and own plans are kept.
    """
    stores = fleet.stores
    low, high, target = _viable_and_target(stores)
    arrives = (stores.keep == 0).any(axis=1)
    state, power_kw = stores.initial_kwh, np.empty_like(low)
    usual_kwh = state if usual_kwh is None else usual_kwh
    for step in range(stores.step_count):
        drawn, fed = stores.per_kw_drawn[:, step], stores.per_kw_fed[:, step]
        at_rest = stores.keep[:, step] * state + stores.inflow_kwh[:, step]
        aim = np.where(arrives, np.maximum(at_rest, target[:, step]), usual_kwh)
        taken = at_rest - aim.clip(low[:, step], high[:, step])
        per_kw = np.where(taken < 0, drawn, fed)
        wanted_kw = np.divide(taken, per_kw, out=np.where(drawn + fed > 0, 0, np.inf), where=per_kw > 0)
        power = power_kw[:, step] = wanted_kw.clip(stores.min_kw[:, step], stores.max_kw[:, step])
        state = at_rest - power * np.where(power < 0, drawn, fed)
    for row, plan_kw in fleet.own_plan_kw.items():
        power_kw[row] = plan_kw.clip(stores.min_kw[row], stores.max_kw[row])
    return power_kw


def _viable_and_target(stores: Stores) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The states from which all later limits can be kept, and the highest lower limit of a car's stay."""
    low, high, target = stores.low_kwh.copy(), stores.high_kwh.copy(), stores.low_kwh.copy()
    most_in = stores.inflow_kwh + stores.gain_kwh(stores.min_kw)
    least_in = stores.inflow_kwh + stores.gain_kwh(stores.max_kw)
    for step in range(stores.step_count - 1, 0, -1):
        on = stores.keep[:, step] > 0
        keep = stores.keep[on, step]
        low[on, step - 1] = np.maximum(low[on, step - 1], (low[on, step] - most_in[on, step]) / keep)
        high[on, step - 1] = np.minimum(high[on, step - 1], (high[on, step] - least_in[on, step]) / keep)
        target[on, step - 1] = np.maximum(target[on, step - 1], target[on, step])
    return low, high, target


def spot_eur(stores: Stores, day_ahead: FloatArray, power_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each device's day-ahead income, and its cost of fuel and wear, in the steps of `power_kw`."""
    steps = power_kw.shape[1]
    cost = stores.feed_cost_eur_per_mwh[:, :steps] * power_kw.clip(min=0)
    return (power_kw * day_ahead[:steps]).sum(axis=1) * MWH_PER_KW_STEP, cost.sum(axis=1) * MWH_PER_KW_STEP


def traded_eur(scenario: Scenario, steps: range, power_kw: FloatArray) -> dict[str, float]:
    """What a known power earns by market. Each trades whole ticks, and the rest is imbalance."""
    columns, rules = scenario.horizon.columns(steps), scenario.rules
    day_ahead, ahead_kw = scenario.day_ahead_eur_per_mwh[columns], in_ticks(power_kw, rules.day_ahead_tick_kw)
    middle, spread = scenario.intraday_quotes(steps, auction=True)
    later_kw = in_ticks(power_kw - ahead_kw, rules.intraday_tick_kw)
    rest_kw = power_kw - ahead_kw - later_kw
    if (imbalance := scenario.imbalance_eur_per_mwh) is None:
        imbalance = worse_by(scenario.imbalance_spread_eur_per_mwh, day_ahead, rest_kw)
    else:
        imbalance = imbalance[columns]
    worth = {"day_ahead": ahead_kw @ day_ahead, "imbalance": rest_kw @ imbalance}
    if later_kw.any():
        worth["intraday_auction"] = later_kw @ worse_by(spread, middle, later_kw)
    return {market: float(amount) * MWH_PER_KW_STEP for market, amount in worth.items()}


def profit_eur(stores: Stores, day_ahead: FloatArray, power_kw: FloatArray) -> float:
    income, cost = spot_eur(stores, day_ahead, power_kw)
    return float((income - cost).sum())
