"""OpenTUMFlex's offers for households that it saved: time, agreement, and battery offers that cannot be kept.

python benchmarks/models.py FOLDER...

Each folder holds `devices.json`, `forecast.csv`, `schedule.csv` and `flex_<device>.csv`.
"""

import sys
import time
from functools import partial
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd

from firmflex.sites.household import schedule_household
from firmflex.studies.opentumflex import battery_offers_outside, household_offers, scheduled_household


def cpu_ms(call, times: int) -> float:
    return 1e3 * min(repeat(call, timer=time.process_time, number=1, repeat=times))


def measure(folder: Path) -> dict[str, float]:
    household, schedule, _, _ = scheduled_household(folder)
    offers, gaps = household_offers(household, schedule), []
    for path in folder.glob("flex_*.csv"):
        ours = pd.DataFrame(offers[path.stem.removeprefix("flex_")])
        gaps += np.abs(ours - pd.read_csv(path)[ours.columns]).max(axis=1).tolist()
    outside_band, made = battery_offers_outside(household, offers["bat"])
    return {
        "schedule_ms": cpu_ms(partial(schedule_household, household), 2),
        "offers_ms": cpu_ms(partial(household_offers, household, schedule), 10),
        "rows": len(gaps),
        "rows_within_1e-6": sum(gap <= 1e-6 for gap in gaps),
        "battery_offers": made,
        "outside_10_90": outside_band,
        "outside_0_100": battery_offers_outside(household, offers["bat"], 0, 1)[0],
    }


def main() -> None:
    folders = [path for path in map(Path, sys.argv[1:]) if path.is_dir()]
    if not folders:
        sys.exit(__doc__)
    table = pd.DataFrame({folder.name: measure(folder) for folder in folders}).T
    table.loc["all"] = total = table.sum()
    print(table.round(1).to_string(float_format="{:g}".format))
    if total["battery_offers"]:
        print(f"{total['outside_10_90'] / total['battery_offers']:.1%} of the battery offers leave the band.")


if __name__ == "__main__":
    main()
