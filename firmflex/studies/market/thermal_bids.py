"""The bid formulas of thermal plants, a row a plant. Powers are means over the step, in MW."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmflex.arrays import FloatArray
from firmflex.studies.market.rules import PRICE_CAP, TINY_MW
from firmflex.timeline import STEP_HOURS

HOT_HOURS, WARM_HOURS = 8, 48
# Reserve must be reached in 5 of a step's 15 minutes.
RESERVE_RAMP_SHARE = 1 / 3
HEAT_PER_POWER = 2.0
STEAM_HEAT_PER_RATING = 1.2


@dataclass(frozen=True, slots=True)
class Limits:
    """What the plants can do at present. Ramps are per step."""

    max_mw: FloatArray
    min_mw: FloatArray
    ramp_up_mw: FloatArray
    ramp_down_mw: FloatArray


def process_heat_mw(
    limits: Limits, output_mw: FloatArray, site_mw: FloatArray, open_cycle: NDArray[np.bool_]
) -> FloatArray:
    """The heat that each plant can extract. A boiler gives the rest of `site_mw`."""
    ceiling_mw = np.where(open_cycle, site_mw, np.minimum(site_mw, STEAM_HEAT_PER_RATING * limits.max_mw))
    return np.minimum(HEAT_PER_POWER * output_mw, ceiling_mw) * (output_mw >= limits.min_mw - TINY_MW)


def reserve_mw(limits: Limits, output_mw: FloatArray, upward: bool) -> FloatArray:
    """Only a plant that runs at its minimum or above offers reserve."""
    if upward:
        room_mw = np.minimum(limits.max_mw - output_mw, RESERVE_RAMP_SHARE * limits.ramp_up_mw)
    else:
        room_mw = np.minimum(output_mw - limits.min_mw, RESERVE_RAMP_SHARE * limits.ramp_down_mw)
    return np.maximum(room_mw, 0) * (output_mw >= np.maximum(limits.min_mw - TINY_MW, TINY_MW))


def reserve_eur_per_mw(
    limits: Limits, offered_mw: FloatArray, cost: FloatArray, forward_curve: FloatArray, upward: bool
) -> FloatArray:
    """The price for a whole block: the spot profit given up, or the loss from having to keep running."""
    margin = STEP_HOURS * (float(forward_curve.sum()) - len(forward_curve) * cost)
    kept_mw = limits.min_mw if upward else limits.min_mw + offered_mw
    loss = -margin * kept_mw / np.maximum(offered_mw, TINY_MW)
    return np.where(margin > 0, margin if upward else 0.0, loss)


def spot_range_mw(
    limits: Limits, output_mw: FloatArray, pos_mw: FloatArray, neg_mw: FloatArray, lost_mw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The least and most power at the step's end, leaving room for reserve and for power lost to heat."""
    most = np.minimum(output_mw + limits.ramp_up_mw, limits.max_mw - lost_mw) - pos_mw
    least = np.minimum(np.maximum(output_mw - limits.ramp_down_mw, limits.min_mw) + neg_mw, limits.max_mw)
    return least, np.maximum(most, least)


def mean_mw(output_mw: FloatArray, end_mw: FloatArray, ramp_share: float) -> FloatArray:
    return end_mw if ramp_share == 1 else output_mw + ramp_share * (end_mw - output_mw)


def start_eur_per_mw(by_class: FloatArray, hours_off: FloatArray) -> FloatArray:
    hot, warm, cold = by_class[:, 0], by_class[:, 1], by_class[:, 2]
    return np.where(hours_off < HOT_HOURS, hot, np.where(hours_off <= WARM_HOURS, warm, cold))


def must_run_price(
    cost: FloatArray,
    running: NDArray[np.bool_],
    start_eur: FloatArray,
    spell_hours: FloatArray,
    least_mw: FloatArray,
    heat_eur_per_mwh: FloatArray | float = 0.0,
) -> FloatArray:
    """A running plant bids below cost to avoid a restart; one that is off adds its start. Heat lowers both.

    `spell_hours` is the usual standstill of a running plant, and the usual run of one that is off.
    """
    start = start_eur / (spell_hours * np.maximum(least_mw, TINY_MW))
    price = np.where(running, cost - start, cost + start) - heat_eur_per_mwh
    capped: FloatArray = np.minimum(np.maximum(price, -PRICE_CAP), PRICE_CAP)
    return capped
