"""The largest symmetric product as one linear programme over the stores themselves, without envelopes.

A lossy store's gain is concave in its power, so its emptiest course is linear in two parts of the activation.
Its fullest course is not convex. The chord stands in for it, which makes this an upper bound: a tight one,
unless very lossy stores are held back by being full while they feed.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def _room(stores, schedule_kw, frozen):
    """How far the state may lie below and above its plan after each step, with all later limits in reach."""
    low, high = stores.low_kwh.copy(), stores.high_kwh.copy()
    most, least = (
        stores.inflow_kwh + stores.gain_kwh(np.where(frozen, schedule_kw, limit))
        for limit in (stores.min_kw, stores.max_kw)
    )
    for t in range(stores.step_count - 1, 0, -1):
        kept = stores.keep[:, t] > 0
        keep = stores.keep[kept, t]
        low[kept, t - 1] = np.maximum(low[kept, t - 1], (low[kept, t] - most[kept, t]) / keep)
        high[kept, t - 1] = np.minimum(high[kept, t - 1], (high[kept, t] - least[kept, t]) / keep)
    states = stores.states_kwh(schedule_kw)
    return (states - low).clip(min=0), (high - states).clip(min=0)


def largest_symmetric_kw(group, steps):
    stores, window, schedule_kw = group.stores, group.columns(steps), group.schedule_kw(group.steps)
    frozen = np.zeros(stores.step_count, bool)
    frozen[window.start : window.stop + group.lead_steps] = True
    cap = np.minimum(stores.max_kw - schedule_kw, schedule_kw - stores.min_kw).clip(min=0)
    rows = cap[:, window].max(axis=1) > 1e-9
    if not rows.any():
        return 0.0
    below, above, cap, plan, drawn, fed = (
        values[rows, window].ravel()
        for values in (
            *_room(stores, schedule_kw, frozen),
            cap,
            schedule_kw,
            stores.per_kw_drawn,
            stores.per_kw_fed,
        )
    )
    keep = stores.keep[rows, window].copy()
    keep[:, 0] = 0
    eye, diags = sparse.eye(len(cap)), sparse.diags
    carried = eye - diags(keep.ravel()[1:], -1)
    total = sparse.kron(np.ones((1, rows.sum())), sparse.eye(len(steps)))
    less_drawn, less_fed = (-plan).clip(0, cap), plan.clip(0, cap)
    chord = drawn + (fed - drawn) * less_fed / cap.clip(min=1e-12)
    # Columns: upward power that draws less and that feeds more, the emptiest and fullest state, the product.
    matrix = sparse.bmat(
        [
            [diags(drawn), diags(fed), -carried, None, None],
            [diags(chord), diags(chord), None, -carried, None],
            [total, total, None, None, -np.ones((len(steps), 1))],
        ]
    )
    upper = np.r_[less_drawn, cap - less_drawn, below, above, np.inf]
    cost = np.r_[np.zeros(len(upper) - 1), -1]
    solved = linprog(
        cost, A_eq=matrix, b_eq=np.zeros(matrix.shape[0]), bounds=np.c_[0 * cost, upper], method="highs-ipm"
    )
    assert solved.success, solved.message
    return -solved.fun
