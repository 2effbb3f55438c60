"""The driver's price ceiling, which falls as the charge at departure rises.

Once each stay has a level that it will not end above, its ceiling is a number and the rest is linear. Any
choice of levels keeps the rule, so only the cost depends on choosing them well.
"""

from dataclasses import replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.depot.bill import cars_kw
from firmflex.studies.depot.charging import Plan, Terms
from firmflex.studies.depot.model import Depot
from firmflex.timeline import STEP_HOURS


def with_ceilings(depot: Depot, terms: Terms, plan: Plan, spare_share: float) -> Terms:
    """Levels as high as each car can reach on its power in `plan` and a share of what that leaves spare."""
    stays = depot.stays
    spare_kw = spare_share * (terms.limit_kw - depot.load_kw - cars_kw(depot, plan)).clip(min=0)
    socs, prices = np.array(depot.ceiling).T
    highest_soc = np.interp(terms.price_eur_per_kwh, prices[::-1], socs[::-1], right=0)
    levels, lack_kwh = np.zeros(len(stays)), np.zeros(len(stays.cars))
    own_kw = np.split(plan.charge_kw, np.cumsum(stays.stop - stays.first)[:-1])
    for stay, car in enumerate(stays.car):
        steps, capacity_kwh = slice(stays.first[stay], stays.stop[stay]), stays.capacity_kwh[car]
        power_kw = np.minimum(depot.charger_kw, own_kw[stay] + spare_kw[steps])
        arrival_soc = max(0, 1 - (lack_kwh[car] + stays.need_kwh[stay]) / capacity_kwh)
        gains = power_kw * depot.efficiency * STEP_HOURS / capacity_kwh
        levels[stay] = _best_level(arrival_soc, gains, highest_soc[steps])
        lack_kwh[car] = (1 - levels[stay]) * capacity_kwh
    return replace(
        terms,
        ceiling_eur_per_kwh=depot.ceiling_eur_per_kwh(levels),
        least_final_lack_kwh=(1 - levels) * stays.capacity_kwh[stays.car],
    )


def _best_level(arrival_soc: float, gains: FloatArray, highest_soc: FloatArray) -> float:
    """Each dearer step adds energy but lowers the level that is allowed. The best is where the two meet."""
    if not len(gains):
        return arrival_soc
    order = np.argsort(-highest_soc, kind="stable")
    reached = np.minimum(arrival_soc + np.cumsum(gains[order]), highest_soc[order])
    return max(arrival_soc, float(highest_soc[order[reached.argmax()]]))
