"""One store's plan from its present state, which keeps what was promised as far as the device can."""

from collections.abc import Iterable

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility.compiled import kernel
from firmflex.flexibility.firmness import DOWN, EXPECTED, FROZEN, SCHEDULE, UP, viable_states
from firmflex.flexibility.ledger import Hold


@kernel
def _viable(store: FloatArray, course: FloatArray, out: FloatArray) -> None:
    viable_states(store, course, 0, 0, out)


def corridor(stores: Stores, course: FloatArray | None = None) -> FloatArray:
    """For each step, the least and greatest state after it from which all later limits can be kept."""
    out = np.empty((stores.step_count, 2))
    course = np.zeros((EXPECTED + 1, stores.step_count)) if course is None else course
    _viable(stores.table[0], course, out)
    return out


def safe_power_kw(stores: Stores, bounds: FloatArray, t: int, state_kwh: float, wanted_kw: float) -> float:
    """The power nearest to the wanted one that keeps the power limits and ends within `bounds[t]`."""
    idle_kwh = stores.keep[0, t] * state_kwh + stores.inflow_kwh[0, t]
    drawn, fed = stores.per_kw_drawn[0, t], stores.per_kw_fed[0, t]
    ends_kwh = idle_kwh - wanted_kw * (drawn if wanted_kw < 0 else fed)
    if not bounds[t, 0] <= ends_kwh <= bounds[t, 1]:
        gain_kwh = min(max(ends_kwh, bounds[t, 0]), bounds[t, 1]) - idle_kwh
        per_kw = drawn if gain_kwh > 0 else fed
        wanted_kw = -gain_kwh / per_kw if per_kw else 0.0
    return float(min(max(wanted_kw, stores.min_kw[0, t]), stores.max_kw[0, t]))


def narrowed(
    stores: Stores, first_step: int, plan_kw: FloatArray, fixed_steps: int, holds: Iterable[Hold]
) -> Stores:
    """The store that a new plan has to fit.

    It keeps `plan_kw` in its first `fixed_steps` and wherever a hold freezes it, and leaves room for every
    activation. Where the measured state makes that impossible, the device's own limits come first.
    """
    course, own = _course(stores.step_count, first_step, holds), corridor(stores)
    course[FROZEN, : max(fixed_steps, 0)] = 1
    pinned: BoolArray = course[FROZEN] > 0
    course[SCHEDULE] = plan_kw.clip(stores.min_kw[0], stores.max_kw[0])
    state_kwh = float(stores.initial_kwh[0])
    for t in np.flatnonzero(np.cumprod(pinned)).tolist():
        power_kw = course[SCHEDULE, t] = safe_power_kw(stores, own, t, state_kwh, course[SCHEDULE, t])
        per_kw = stores.per_kw_drawn[0, t] if power_kw < 0 else stores.per_kw_fed[0, t]
        state_kwh = stores.keep[0, t] * state_kwh + stores.inflow_kwh[0, t] - power_kw * per_kw
    firm = corridor(stores, course).clip(own[:, :1], own[:, 1:])
    limited = Stores(stores.table.copy(), stores.initial_kwh)
    limited.low_kwh[0], limited.high_kwh[0] = firm.min(axis=1), firm.max(axis=1)
    limited.min_kw[0, pinned] = limited.max_kw[0, pinned] = course[SCHEDULE, pinned]
    limited.move_limits_into_reach()
    return limited


def _course(count: int, first_step: int, holds: Iterable[Hold]) -> FloatArray:
    course = np.zeros((EXPECTED + 1, count))
    for hold in holds:
        start, stop = hold.steps.start - first_step, hold.steps.stop - first_step
        ahead_kw, start = hold.share_kw[0, max(-start, 0) :], max(start, 0)
        course[UP, start:stop] += ahead_kw * hold.direction.up
        course[DOWN, start:stop] += ahead_kw * hold.direction.down
        if hold.share_kw.any():
            course[FROZEN, start : stop + hold.lead_steps] = 1
    return course
