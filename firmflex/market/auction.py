"""Clearing of one product: a fixed demand, filled from the cheapest bid up."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmflex.arrays import FloatArray
from firmflex.errors import Problem, refuse
from firmflex.market.products import Pricing

# Power up to a milliwatt, or up to this share of the cleared power, is taken for an error of rounding.
RESIDUE_MW = 1e-9
RESIDUE_SHARE = 1e-13


@dataclass(frozen=True, slots=True)
class Clearing:
    """The outcome for each bid, in input order. `marginal_price` is None where nothing is awarded."""

    awarded_mw: FloatArray
    price_paid: FloatArray
    marginal_price: float | None


def clear(power_mw: ArrayLike, price: ArrayLike, demand_mw: float, pricing: Pricing) -> Clearing:
    """Fill the demand from the cheapest bid up. On a tie the larger bid goes first, then the earlier one."""
    power_mw, price = np.asarray(power_mw, dtype=np.float64), np.asarray(price, dtype=np.float64)
    refuse(_problems(power_mw, price, demand_mw))
    as_bid = Pricing(pricing) is Pricing.PAY_AS_BID
    residue_mw = max(RESIDUE_MW, RESIDUE_SHARE * min(demand_mw, float(power_mw.sum())))
    offered_mw = np.where(power_mw > RESIDUE_MW, power_mw, 0.0)
    if demand_mw <= residue_mw or not offered_mw.any():
        return Clearing(np.zeros_like(price), np.zeros_like(price), None)

    # Only the bids at the marginal price need the tie rules, which spares a sort on three keys.
    marginal_price = _price_reached(offered_mw, price, demand_mw - residue_mw)
    awarded_mw = offered_mw * (price < marginal_price)
    tied = np.flatnonzero(price == marginal_price)
    awarded_mw[tied] = _share_tie(offered_mw[tied], demand_mw - float(awarded_mw.sum()), residue_mw)

    won = awarded_mw > 0
    if not won[tied].any():
        marginal_price = float(price[won].max())
    # Adding 0 turns the −0 of a rejected negative price into 0.
    return Clearing(awarded_mw, won * (price if as_bid else marginal_price) + 0.0, marginal_price)


def _price_reached(offered_mw: FloatArray, price: FloatArray, needed_mw: float) -> float:
    """The price at which the offers add up to `needed_mw`, or the highest where they fall short."""
    if price.min() == price.max():
        return float(price[0])
    order = np.argsort(price)
    return float(price[order[min(_covered(offered_mw[order], needed_mw), len(order) - 1)]])


def _covered(queue_mw: FloatArray, needed_mw: float) -> int:
    """How many bids from the head of the queue stay below `needed_mw` together."""
    total_mw = np.cumsum(queue_mw)
    drift = len(queue_mw) * np.finfo(np.float64).eps
    fewest, most = np.searchsorted(total_mw, (needed_mw * (1 - drift), needed_mw * (1 + drift)))
    if fewest == most:
        return int(most)
    # Over many bids a running sum drifts by more than a residue. Add back what each addition lost.
    lost_mw = queue_mw[1:] - (total_mw[1:] - total_mw[:-1])
    total_mw[1:] += np.cumsum(lost_mw)
    return int(np.searchsorted(total_mw, needed_mw))


def _share_tie(offered_mw: FloatArray, open_mw: float, residue_mw: float) -> FloatArray:
    """Awards for bids of one price, given in input order."""
    if open_mw <= residue_mw:
        return np.zeros_like(offered_mw)
    largest_first_mw = np.sort(offered_mw)[::-1]
    whole = _covered(largest_first_mw, open_mw - residue_mw)
    if whole == len(offered_mw):
        return offered_mw
    size_mw = largest_first_mw[whole]
    larger = offered_mw > size_mw
    awarded_mw: FloatArray = offered_mw * larger
    equal = np.flatnonzero(offered_mw == size_mw)[: whole - np.count_nonzero(larger) + 1]
    awarded_mw[equal] = size_mw
    rest_mw = open_mw - float(largest_first_mw[:whole].sum())
    if rest_mw < size_mw - residue_mw:
        awarded_mw[equal[-1]] = rest_mw
    return awarded_mw


def _problems(power_mw: FloatArray, price: FloatArray, demand_mw: float) -> list[Problem]:
    if power_mw.ndim != 1 or power_mw.shape != price.shape:
        return [Problem("bids", "power_mw and price are not two lists of one length")]
    problems = []
    if not 0 <= demand_mw < np.inf:
        problems.append(Problem("demand_mw", f"it is {demand_mw:g}", "Give a finite number, 0 or more"))
    for index in np.flatnonzero(~np.isfinite(power_mw) | (power_mw < 0)):
        cause = f"power_mw is {power_mw[index]:g}"
        problems.append(Problem(f"bid {index + 1}", cause, "Give a finite number, 0 or more"))
    for index in np.flatnonzero(~np.isfinite(price)):
        problems.append(Problem(f"bid {index + 1}", f"price is {price[index]:g}", "Give a finite number"))
    return problems
