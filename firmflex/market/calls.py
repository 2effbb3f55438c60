"""How much of an award the grid operator calls in a step, second by second where it has a signal."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.rules import Rules
from firmflex.market.terms import MeritOrder, ReserveMarket
from firmflex.timeline import STEP_SECONDS


@dataclass(frozen=True, slots=True)
class Call:
    """The share of the awarded power, for the step or for each of its seconds, and its energy's price."""

    shares: FloatArray
    price_eur_per_mwh: float

    @property
    def share(self) -> float:
        return float(self.shares.mean())


def droop(frequency_hz: FloatArray, rules: Rules) -> FloatArray:
    """The share of FCR that is owed, upward below the nominal frequency. The line runs through the origin."""
    # Rounding keeps a reading on the edge of the dead band inside it.
    low_mhz = np.round((rules.nominal_frequency_hz - frequency_hz) * 1000, 6)
    owed: FloatArray = (low_mhz / rules.fcr_full_power_mhz).clip(-1, 1)
    return np.where(np.abs(low_mhz) > rules.fcr_dead_band_mhz, owed, 0.0)


def signal_shares(market: ReserveMarket, rules: Rules, columns: slice) -> FloatArray:
    """The share that is called of a bid in merit: by the second from a recording, or else by the step."""
    seconds = slice(columns.start * STEP_SECONDS, columns.stop * STEP_SECONDS)
    if market.frequency_hz is not None:
        return droop(market.frequency_hz[seconds], rules)
    if market.setpoint_mw is not None:
        sign = PRODUCT_KINDS[market.product].direction.sign
        return (sign * market.setpoint_mw[seconds] / market.setpoint_full_mw).clip(0, 1)
    return market.activation[columns]


def call(
    market: ReserveMarket, rules: Rules, column: int, awarded_kw: float, bid_price: float | None
) -> Call:
    """`bid_price` is the pool's energy bid, which a market without an energy market does not have."""
    kind, energy = PRODUCT_KINDS[market.product], market.energy
    sign, shares = kind.direction.sign, signal_shares(market, rules, slice(column, column + 1))
    if energy is None or bid_price is None:
        return Call(shares, float(market.energy_price_eur_per_mwh[column]) * kind.pays_energy)
    if energy.marginal_price is not None:
        marginal = float(energy.marginal_price[column])
        return Call(shares * (sign * bid_price <= sign * marginal + 1e-9), marginal)
    if market.setpoint_mw is not None:
        demand_mw = sign * market.setpoint_mw[column * STEP_SECONDS : (column + 1) * STEP_SECONDS]
    else:
        assert energy.demand_mw is not None
        demand_mw = energy.demand_mw[column : column + 1]
    shares, cost = in_merit_order(energy.competitors[column], awarded_kw / 1000, sign * bid_price, demand_mw)
    return Call(shares, sign * cost)


def in_merit_order(
    others: MeritOrder, own_mw: float, own_cost: float, demand_mw: FloatArray
) -> tuple[FloatArray, float]:
    """The share of a bid that each demand calls, and the mean marginal cost of the energy that it delivers.

    On a tie the others go first.
    """
    order = np.argsort(others.cost, kind="stable")
    order = order[others.power_mw[order] > 0]
    place = int(np.searchsorted(others.cost[order], own_cost, side="right"))
    costs = np.insert(others.cost[order], place, own_cost)
    reached_mw = np.insert(others.power_mw[order], place, own_mw).cumsum()
    ahead_mw = reached_mw[place - 1] if place else 0.0
    shares = ((demand_mw - ahead_mw) / own_mw).clip(0, 1)
    marginal = costs[np.searchsorted(reached_mw, demand_mw - 1e-9).clip(place, len(costs) - 1)]
    return shares, float(np.average(marginal, weights=shares)) if shares.any() else own_cost
