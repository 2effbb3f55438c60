"""Schedules for 10,000 batteries, against a loop that re-solves one HiGHS LP: schedules.py [SCENARIO]

A scenario adds its first day's prices. The LP may charge and discharge at once, so at negative prices it
solves an easier problem, and earns more than a battery can.
"""

import sys
from functools import partial

import highspy
import numpy as np
from measuring import cpu_s
from scipy import sparse

from firmflex import demo_scenario, load_scenario
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.devices.stores import Stores
from firmflex.flexibility.schedule import cheapest_schedules

BATTERIES, LOOPED, STEPS = 10_000, 1000, 96


def batteries(most_wear: float) -> Stores:
    uniform = np.random.default_rng(0).uniform

    def values() -> dict[str, float]:
        size = {"power_kw": (power := uniform(3, 12)), "capacity_kwh": power * uniform(1, 3)}
        wear = most_wear * uniform(0.3, 1)
        return size | {"efficiency": uniform(0.9, 0.97), "soc": uniform(0.1, 0.9), "wear_eur_per_mwh": wear}

    devices = [Device(str(number), "battery", values()) for number in range(BATTERIES)]
    return build_fleet(devices, {}, demo_scenario(1).horizon).stores


def lp_loop(stores: Stores, prices: np.ndarray) -> None:
    """Columns are energy stored, energy taken and state, so only costs and bounds ever change."""
    eye, zeros = sparse.eye(STEPS), np.zeros(STEPS)
    matrix = sparse.hstack([-eye, eye, eye - sparse.eye(STEPS, k=-1)]).tocsr()
    highs, columns = highspy.Highs(), np.arange(3 * STEPS, dtype=np.int32)
    highs.setOptionValue("output_flag", False)
    highs.addVars(3 * STEPS, np.zeros(3 * STEPS), np.ones(3 * STEPS))
    highs.addRows(STEPS, zeros, zeros, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    for row in range(LOOPED):
        drawn, fed, wear = stores.per_kw_drawn[row], stores.per_kw_fed[row], stores.feed_cost_eur_per_mwh[row]
        upper = np.concatenate([-stores.min_kw[row] * drawn, stores.max_kw[row] * fed, stores.high_kwh[row]])
        highs.changeColsCost(
            len(columns), columns, np.concatenate([prices / drawn, (wear - prices) / fed, zeros])
        )
        highs.changeColsBounds(
            len(columns), columns, np.concatenate([zeros, zeros, stores.low_kwh[row]]), upper
        )
        highs.changeRowBounds(0, stores.initial_kwh[row], stores.initial_kwh[row])
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        highs.getSolution()


def main() -> None:
    usual = demo_scenario(1).day_ahead_eur_per_mwh
    days = {"demo": usual, "demo, lowered": usual - np.median(usual)}
    days |= {path: load_scenario(path).day_ahead_eur_per_mwh[:STEPS] for path in sys.argv[1:]}
    for wear, stores in (("with wear", batteries(60)), ("no wear", batteries(0))):
        for day, prices in days.items():
            ours_s = cpu_s(partial(cheapest_schedules, stores, prices)) / BATTERIES
            theirs_s = cpu_s(partial(lp_loop, stores, prices), 2) / LOOPED
            print(
                f"{wear}, {day} ({(prices < 0).sum()} negative steps): "
                f"{ours_s * 1e6:.0f} µs against {theirs_s * 1e6:.0f} µs a battery: {theirs_s / ours_s:.1f} ×"
            )


if __name__ == "__main__":
    main()
