"""One battery's envelopes for a day, within a fleet, against the flexibility calculation of Amplify.

Install it apart: pip install --no-deps --target FOLDER amplify-model, and put FOLDER on PYTHONPATH.
"""

import numpy as np
from amplify.src.flex_calculation import FlexCalculator
from measuring import blocks, cpu_s
from schedules import batteries

from firmflex import demo_scenario
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.group import Outlook, StoreGroup

LOOPED, STEPS = 100, 96


def amplify(group: StoreGroup) -> None:
    """Its primary duty, peak shaving, never binds here, which is its easiest case."""
    stores = group.stores
    for row in range(LOOPED):
        watts, efficiency = int(1000 * stores.max_kw[row, 0]), float(4 * stores.per_kw_drawn[row, 0])
        soc = float(stores.initial_kwh[row] / stores.high_kwh[row, 0])
        FlexCalculator(
            max_p_bat=watts,
            min_p_bat=-watts,
            capacity_energy=int(1000 * stores.high_kwh[row, 0]),
            efficiency_charge=efficiency,
            efficiency_discharge=efficiency,
        ).calculate_total_flex(
            curr_soc=soc,
            passed_time_of_curr_interval=0,
            avg_p_bat_of_curr_interval=0,
            mpos=[0] * STEPS,
            final_min_soc=soc,
            final_max_soc=1,
            forecast=[0] * STEPS,
            p_max_ps=[100_000] * STEPS,
            t_start=0,
        )


def main() -> None:
    group = StoreGroup(batteries(60), 0, Outlook(0, demo_scenario(1).day_ahead_eur_per_mwh, 5.0, 2), {})

    def whole_day() -> None:
        for block in blocks(group):
            for direction in (Direction.POS, Direction.NEG):
                group.envelopes(direction, block, np.zeros(len(block)))

    ours_s, theirs_s = cpu_s(whole_day, 7) / len(group), cpu_s(lambda: amplify(group), 7) / LOOPED
    print(
        f"12 envelopes in {ours_s * 1e6:.1f} µs, Amplify {theirs_s * 1e3:.2f} ms: {theirs_s / ours_s:.0f} ×"
    )


if __name__ == "__main__":
    main()
