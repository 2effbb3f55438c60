"""Cost and CPU time of planning OpenTUMFlex's six households: with the search, and on to a proof with Pyomo.

python benchmarks/sites.py FOLDER, where FOLDER holds the saved scenarios.
"""

import sys
import time
from pathlib import Path

import pandas as pd

from firmflex.files.opentumflex_input import read_household
from firmflex.sites.household import schedule_household
from firmflex.sites.solve import Effort, Solver

SCENARIOS = ("pv", "hp", "ev", "simple_house", "fromfile", "apartment")


def main(folder: Path) -> None:
    schedule_household(read_household(folder / "pv"), Effort(Solver.PYOMO))
    print(f"{'household':14}{'saved EUR':>10}" + "".join(f"{f'{one} EUR':>12}{'CPU s':>8}" for one in Solver))
    for name in SCENARIOS:
        household = read_household(folder / name)
        line = f"{name:14}{pd.read_csv(folder / name / 'schedule.csv')['min cost'].sum():10.4f}"
        for solver in Solver:
            began_s = time.process_time()
            cost_eur = schedule_household(household, Effort(solver, 20)).cost_eur
            line += f"{cost_eur:12.4f}{time.process_time() - began_s:8.3f}"
        print(line, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
