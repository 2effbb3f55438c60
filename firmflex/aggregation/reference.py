"""The whole assembly as one linear programme: slow but plainly right, for tests and benchmarks."""

import highspy
import numpy as np

from firmflex.errors import FirmFlexError
from firmflex.flexibility.envelope import CAP, RESTART, ROOM, WEIGHT, Envelopes


def solve_whole(
    envelopes: Envelopes, power_kw: float | None = None, solver: str = "ipm", limit_s: float = np.inf
) -> float:
    """The largest power in kW or, where a power is given, the least sum of price times share that covers it.

    The columns are each device's shares, the running weighted sums of them, and the product's power.
    """
    devices, steps = len(envelopes), envelopes.step_count
    cells = devices * steps
    cell = np.arange(cells)
    cap, weight, room, restart = (envelopes.table[:, layer].ravel() for layer in (CAP, WEIGHT, ROOM, RESTART))
    carried = np.append((restart[1:] == 0) & (cell[1:] % steps > 0), False)
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = 2 * cells + 1, cells + steps
    cost = np.repeat(envelopes.price_eur_per_mwh, steps) * (power_kw is not None)
    lp.col_cost_ = np.concatenate([cost, np.zeros(cells), [-1.0 if power_kw is None else 0.0]])
    lp.col_lower_ = np.append(np.zeros(2 * cells), power_kw or 0.0)
    lp.col_upper_ = np.concatenate([cap, np.where(room < 1e12, room, np.inf), [power_kw or np.inf]])
    lp.row_lower_ = lp.row_upper_ = np.zeros(cells + steps)
    lp.a_matrix_.start_ = np.append(np.arange(0, 4 * cells + 1, 2), 4 * cells + steps)
    rows = [np.c_[cell, cells + cell % steps], np.c_[cell, cell + 1], cells + np.arange(steps)]
    values = [np.c_[-weight, np.ones(cells)], np.c_[np.ones(cells), -1.0 * carried], -np.ones(steps)]
    lp.a_matrix_.index_ = np.concatenate([part.ravel() for part in rows])
    lp.a_matrix_.value_ = np.concatenate([part.ravel() for part in values])
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("solver", solver)
    highs.setOptionValue("time_limit", limit_s)
    highs.passModel(lp)
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise FirmFlexError(f"The linear programme was not solved: {highs.modelStatusToString(status)}.")
    return abs(highs.getObjectiveValue())
