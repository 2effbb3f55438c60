"""Share a site's money between its devices, for results that have a row for each."""

from collections.abc import Mapping

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.settlement import cents
from firmflex.timeline import MWH_PER_KW_STEP


def apportioned(total_cents: int, weights: FloatArray) -> IntArray:
    """Whole cents in proportion to the weights, or equal if all are zero, that add up to the total."""
    running = np.cumsum(weights if weights.any() else np.ones(len(weights)))
    return np.asarray(np.diff(np.rint(total_cents * running / running[-1]).astype(np.int64), prepend=0))


def device_cents(
    site_cents: Mapping[str, int],
    schedule_kw: FloatArray,
    dispatch_kw: FloatArray,
    reserved_kw: Mapping[str, FloatArray],
    day_ahead_eur_per_mwh: FloatArray,
) -> dict[str, IntArray]:
    """A device gets its own schedule's worth, and of a product's items its part of the reservations.

    Any other item goes by how far each device left its schedule.
    """
    shared = {}
    for item, total in site_cents.items():
        product = next((name for name in reserved_kw if item.startswith(f"{name}_")), None)
        if item == "day_ahead":
            own = cents(schedule_kw @ day_ahead_eur_per_mwh * MWH_PER_KW_STEP)
            shared[item] = own + apportioned(total - int(own.sum()), np.abs(schedule_kw).sum(axis=1))
        else:
            power_kw = reserved_kw[product] if product else dispatch_kw - schedule_kw
            shared[item] = apportioned(total, np.abs(power_kw).sum(axis=1))
    return shared
