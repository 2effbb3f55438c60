"""The bid formulas of pumped storage. A unit is a row of numbers in the order of the names below."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.compiled import inner, kernel
from firmflex.studies.market.system import Storages
from firmflex.timeline import STEP_HOURS

PUMP_MW, TURBINE_MW, PUMP_ETA, TURBINE_ETA, MIN_MWH, MAX_MWH, PUMP_COST, TURBINE_COST, INFLOW_MW = range(9)
# A seasonal store looks no further than this many steps for each direction.
MOST_CANDIDATES = 96
NEVER = 1e9


def as_rows(storages: Storages) -> FloatArray:
    return np.column_stack(
        [
            storages.pump_mw,
            storages.turbine_mw,
            storages.pump_efficiency,
            storages.turbine_efficiency,
            storages.min_mwh,
            storages.max_mwh,
            storages.pump_eur_per_mwh,
            storages.turbine_eur_per_mwh,
            storages.inflow_mw,
        ]
    ).astype(float)


def reserve_mw(units: FloatArray, content_mwh: FloatArray, hours: float, upward: bool) -> FloatArray:
    """The power that each unit can keep up for a whole block."""
    if upward:
        energy_mwh, most_mw = (content_mwh - units[:, MIN_MWH]) * units[:, TURBINE_ETA], units[:, TURBINE_MW]
    else:
        energy_mwh, most_mw = (units[:, MAX_MWH] - content_mwh) / units[:, PUMP_ETA], units[:, PUMP_MW]
    return np.minimum(np.maximum(energy_mwh, 0) / hours, most_mw)


@inner
def _volumes(
    unit: FloatArray, content_mwh: float, pos_mw: float, neg_mw: float, hours: float
) -> tuple[float, float, int, int]:
    """The MW to buy and to sell, and the full steps of each that fit, with reserve held for `hours` more."""
    free_mwh = max((unit[MAX_MWH] - content_mwh) / unit[PUMP_ETA] - neg_mw * hours, 0.0)
    stored_mwh = max((content_mwh - unit[MIN_MWH]) * unit[TURBINE_ETA] - pos_mw * hours, 0.0)
    buy_mw = max(min(free_mwh / STEP_HOURS, unit[PUMP_MW] - neg_mw), 0.0)
    sell_mw = max(min(stored_mwh / STEP_HOURS, unit[TURBINE_MW] - pos_mw), 0.0)
    steps_in = min(free_mwh / (unit[PUMP_MW] * STEP_HOURS), MOST_CANDIDATES)
    steps_out = min(stored_mwh / (unit[TURBINE_MW] * STEP_HOURS), MOST_CANDIDATES)
    return buy_mw, sell_mw, int(steps_in + 1e-9), int(steps_out + 1e-9)


@inner
def _thresholds(
    unit: FloatArray, ahead: FloatArray, steps_in: int, steps_out: int, ranked: FloatArray
) -> tuple[float, float]:
    """The highest price worth buying at and the lowest worth selling at. `ranked` is room to sort in.

    The cheapest step ahead pairs with the dearest, and so on inward while a pair earns. The shorter list
    repeats its last entry, or else a full or empty store would find no pair and never move again.
    """
    steps_in, steps_out = max(steps_in, 1), max(steps_out, 1)
    count = min(steps_in + steps_out, len(ahead))
    for index in range(count):
        place = index
        while place and ranked[place - 1] > ahead[index]:
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = ahead[index]
    buy_at, sell_at = -NEVER, NEVER
    for pair in range(min(max(steps_in, steps_out), count)):
        low, high = ranked[min(pair, steps_in - 1)], ranked[count - 1 - min(pair, steps_out - 1)]
        if (
            high <= low
            or high * unit[TURBINE_ETA] - unit[TURBINE_COST] <= low / unit[PUMP_ETA] + unit[PUMP_COST]
        ):
            break
        buy_at, sell_at = low, high
    return buy_at, sell_at


@kernel
def spot_plans(
    units: FloatArray,
    content_mwh: FloatArray,
    pos_mw: FloatArray,
    neg_mw: FloatArray,
    hours: float,
    ahead: FloatArray,
) -> FloatArray:
    """For each unit: MW to buy and to sell, the limit price of each, and the full steps of each that fit."""
    plans, ranked = np.empty((len(units), 6)), np.empty(2 * MOST_CANDIDATES)
    for row in range(len(units)):
        buy_mw, sell_mw, steps_in, steps_out = _volumes(
            units[row], content_mwh[row], pos_mw[row], neg_mw[row], hours
        )
        plans[row, 0], plans[row, 1], plans[row, 4], plans[row, 5] = buy_mw, sell_mw, steps_in, steps_out
        plans[row, 2], plans[row, 3] = _thresholds(units[row], ahead, steps_in, steps_out, ranked)
    return plans


@kernel
def trial_runs(
    units: FloatArray,
    content_mwh: FloatArray,
    pos_mw: FloatArray,
    neg_mw: FloatArray,
    steps: int,
    ahead: FloatArray,
) -> FloatArray:
    """Trade on the forward curve for this block and the next, holding reserve in the first.

    For each unit: the profit on energy that is both bought and sold, at the mean price of each, and the
    mean price of the first block's purchases and of its sales, or NaN.
    """
    out, ranked = np.empty((len(units), 3)), np.empty(2 * MOST_CANDIDATES)
    for row in range(len(units)):
        unit, content = units[row], content_mwh[row]
        stored = drained = paid = earned = buy_sum = sell_sum = buys = sells = 0.0
        for step in range(min(2 * steps, len(ahead))):
            held = 1.0 if step < steps else 0.0
            buy_mw, sell_mw, steps_in, steps_out = _volumes(
                unit, content, held * pos_mw[row], held * neg_mw[row], (steps - step) * STEP_HOURS
            )
            buy_at, sell_at = _thresholds(unit, ahead[step:], steps_in, steps_out, ranked)
            price, change = ahead[step], 0.0
            if price >= sell_at and sell_mw > 0:
                change = -sell_mw * STEP_HOURS / unit[TURBINE_ETA]
                drained, earned = (
                    drained - change,
                    earned + sell_mw * STEP_HOURS * (price - unit[TURBINE_COST]),
                )
                sell_sum, sells = sell_sum + held * price, sells + held
            elif price <= buy_at and buy_mw > 0:
                change = buy_mw * STEP_HOURS * unit[PUMP_ETA]
                stored, paid = stored + change, paid + buy_mw * STEP_HOURS * (price + unit[PUMP_COST])
                buy_sum, buys = buy_sum + held * price, buys + held
            content = min(content + change + unit[INFLOW_MW] * STEP_HOURS, unit[MAX_MWH])
        matched = min(stored, drained)
        out[row, 0] = matched * (earned / drained - paid / stored) if matched > 0 else 0.0
        out[row, 1] = buy_sum / buys if buys else np.nan
        out[row, 2] = sell_sum / sells if sells else np.nan
    return out
