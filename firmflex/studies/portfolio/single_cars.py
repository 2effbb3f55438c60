"""Whether a pool's plan can be shared out among its cars.

One store for the whole pool moves energy between cars for nothing, so its plan may ask for the impossible.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.portfolio.model import Portfolio
from firmflex.studies.portfolio.pools import Pool
from firmflex.studies.programme import Programme

# Every car leaves full. Then the plan's power counts, and its reserve last.
RESERVE_WEIGHT = 0.001


@dataclass(frozen=True, slots=True)
class Misfit:
    """By hour: how much more than planned the cars feed in, and by direction the reserve that they lack."""

    power_mw: FloatArray
    reserve_mw: Mapping[str, FloatArray]


def closest_fit(
    portfolio: Portfolio, pool: Pool, power_mw: FloatArray, reserve_mw: Mapping[str, FloatArray]
) -> Misfit:
    """The least deviation from a plan with which each car keeps its own limits."""
    cells, efficiency, hours = pool.cells, portfolio.efficiency, len(power_mw)
    count, programme = len(cells.hour), Programme(f"The check of {pool.name}")
    charge = programme.columns(count, most=cells.charge_mw)
    # At this cost, no car charges and discharges at once to burn what the plan draws too much.
    discharge = programme.columns(count, 1 / efficiency**2 - 0.99, most=cells.discharge_mw)
    stored = programme.columns(count, least=cells.least_mwh, most=cells.most_mwh)
    balance, follows = (
        programme.equations(count, cells.brought_mwh),
        np.flatnonzero(np.diff(cells.stay) == 0) + 1,
    )
    programme.add(balance, stored)
    programme.add(balance[follows], stored[follows - 1], -1)
    programme.add(balance, charge, -efficiency)
    programme.add(balance, discharge, 1 / efficiency)

    plan, (more, less) = programme.equations(hours, power_mw), (programme.columns(hours, 1) for _ in range(2))
    for rows, columns, sign in (
        (plan[cells.hour], discharge, 1),
        (plan[cells.hour], charge, -1),
        (plan, more, -1),
        (plan, less, 1),
    ):
        programme.add(rows, columns, sign)

    lacking = {}
    for direction, planned_mw in reserve_mw.items():
        upward = direction == "pos"
        sign = 1 if upward else -1
        share = programme.columns(count, most=portfolio.reserve_share * cells.capacity_mwh)
        power = programme.rows(count, most=cells.discharge_mw if upward else cells.charge_mw)
        programme.add(power, share)
        programme.add(power, discharge, sign)
        programme.add(power, charge, -sign)
        energy = programme.rows(count, most=-cells.least_mwh if upward else cells.capacity_mwh)
        programme.add(energy, share, portfolio.hold_hours * efficiency**-sign)
        programme.add(energy, stored, -sign)
        lacking[direction], total = (
            programme.columns(hours, RESERVE_WEIGHT),
            programme.rows(hours, planned_mw),
        )
        programme.add(total[cells.hour], share)
        programme.add(total, lacking[direction])
    values = programme.minimise(portfolio.time_limit_s).values
    return Misfit(
        values[more] - values[less], {direction: values[columns] for direction, columns in lacking.items()}
    )
