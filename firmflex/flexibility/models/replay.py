"""Call each plan in full, alone, and see whether the device keeps its limits."""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW, Stores
from firmflex.flexibility.compiled import kernel
from firmflex.flexibility.models.plans import Plans
from firmflex.flexibility.schedule import gain

# In kW or kWh. OpenTUMFlex rounds to three decimals, which alone should not count against it.
TOLERANCE = 1e-3


def with_viable_band(stores: Stores) -> Stores:
    """A copy whose state limits hold only the states from which all later limits can still be kept."""
    narrowed = Stores(stores.table.copy(), stores.initial_kwh)
    low_kwh, high_kwh = narrowed.low_kwh, narrowed.high_kwh
    filling = stores.inflow_kwh + stores.gain_kwh(stores.min_kw)
    draining = stores.inflow_kwh + stores.gain_kwh(stores.max_kw)
    for t in range(stores.step_count - 1, 0, -1):
        rows = np.flatnonzero(stores.keep[:, t])
        keep = stores.keep[rows, t]
        low_kwh[rows, t - 1] = np.maximum(low_kwh[rows, t - 1], (low_kwh[rows, t] - filling[rows, t]) / keep)
        high_kwh[rows, t - 1] = np.minimum(
            high_kwh[rows, t - 1], (high_kwh[rows, t] - draining[rows, t]) / keep
        )
    return narrowed


@kernel
def _play(
    store: FloatArray,
    initial: float,
    baselines_kw: FloatArray,
    baseline_of: IntArray,
    owner: IntArray,
    column: IntArray,
    change_kw: FloatArray,
    broken: BoolArray,
) -> None:
    entry = 0
    for plan in range(len(broken)):
        state, t = initial, 0
        while entry < len(owner) and owner[entry] == plan:
            power = baselines_kw[baseline_of[plan], t]
            called = column[entry] == t
            if called:
                power += change_kw[entry]
                entry += 1
            state = store[KEEP, t] * state + gain(store, t, power)
            excess = max(store[MIN_KW, t] - power, power - store[MAX_KW, t])
            if called and max(excess, store[LOW, t] - state, state - store[HIGH, t]) > TOLERANCE:
                broken[plan] = True
            t += 1


def breaks_a_limit(
    store: Stores, schedule_kw: FloatArray, plans: Plans, own_baseline: bool = True
) -> BoolArray:
    """For each plan, whether it leaves a power or state limit of this one store in a step that it covers.

    A plan runs on top of the baseline that its model assumes, or else of the schedule. To count a target
    that it puts out of reach as well, narrow the store with `with_viable_band` first.
    """
    baselines = [kw if own_baseline and kw is not None else schedule_kw for kw in plans.baselines_kw]
    distinct = {id(kw): kw for kw in [schedule_kw, *baselines]}
    place = {key: index for index, key in enumerate(distinct)}
    broken = np.zeros(len(plans), dtype=bool)
    _play(
        store.table[0],
        float(store.initial_kwh[0]),
        np.array(list(distinct.values())),
        np.array([place[id(kw)] for kw in baselines], dtype=np.int64),
        plans.owner,
        plans.column,
        plans.sign[plans.owner] * plans.power_kw,
        broken,
    )
    return broken
