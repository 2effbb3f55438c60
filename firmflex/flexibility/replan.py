"""New schedules for new prices, which leave every promise as it is."""

from collections.abc import Collection

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility.firmness import FROZEN, MANAGED, PLANNED, SCHEDULE
from firmflex.flexibility.schedule import cheapest_schedules

LONGEST_HOLD_STEPS = 96


def replanned_kw(
    stores: Stores, courses: FloatArray, start: int, prices: FloatArray, fixed_rows: Collection[int]
) -> FloatArray:
    """The cheapest schedules that change nothing before column `start` or up to a frozen step."""
    schedule_kw, planned = courses[:, SCHEDULE].copy(), courses[:, PLANNED]
    if start >= stores.step_count:
        return schedule_kw
    kept = np.maximum.accumulate(courses[:, FROZEN, start:][:, ::-1], axis=1)[:, ::-1] > 0
    kept[list(fixed_rows)] = True
    # Managed reserve also relies on the room and power that the plan leaves after it.
    kept[courses[:, MANAGED, max(start - LONGEST_HOLD_STEPS, 0) :].max(axis=1) > 0] = True
    initial_kwh = planned[:, start - 1] if start else stores.initial_kwh
    rest = Stores(stores.table[:, :, start:].copy(), initial_kwh.copy())
    rest.min_kw[kept] = rest.max_kw[kept] = schedule_kw[:, start:][kept]
    # The present plan may touch a limit to within rounding, and must stay possible.
    np.minimum(rest.low_kwh, planned[:, start:], out=rest.low_kwh)
    np.maximum(rest.high_kwh, planned[:, start:], out=rest.high_kwh)
    schedule_kw[:, start:] = np.where(kept, schedule_kw[:, start:], cheapest_schedules(rest, prices[start:]))
    return schedule_kw
