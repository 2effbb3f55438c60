"""`pool` against an outside check that solves the central LP: pool_optimum.py SCENARIO AUDIT [DEVICES]

AUDIT is a script that takes a scenario, a results folder and --optimum. Without DEVICES this prints the share
of the optimum in every block and direction. With it, the fleet is repeated to that size and both are timed.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

from measuring import command_cost, resized

import firmflex
from firmflex.files.scenario_writer import write_scenario


def shares(path: str, audit: str, out: str) -> None:
    scenario = firmflex.load_scenario(path)
    for name, hour in product(("afrr_pos", "afrr_neg"), range(0, 24, 4)):
        results = firmflex.pool(scenario, name, f"{hour:02}:00")
        results.write(out)
        checked = subprocess.run(
            [sys.executable, audit, path, out, "--optimum"], capture_output=True, text=True
        )
        said = " | ".join((checked.stdout + checked.stderr).splitlines())
        power_kw, gap = results.summary["power_kw"], results.summary["gap"]
        print(f"{name} {hour:02}:00, {power_kw:.2f} kW, gap {gap:.3%}: {said}", flush=True)


def times(path: str, audit: str, folder: str, devices: int) -> None:
    """The LP's time is what --optimum adds to the audit."""
    large = write_scenario(replace(resized(firmflex.load_scenario(path), devices), markets={}), folder)
    out = Path(folder, "results")
    for name, start in (("afrr_pos", "12:00"), ("afrr_neg", "16:00")):
        command = ("-m", "firmflex", "pool", large, "--product", name, "--start", start, "--out", out)
        ours = min((command_cost(*command) for _ in range(2)), key=lambda cost: cost.cpu_s)
        lp_s = command_cost(audit, large, out, "--optimum").cpu_s - command_cost(audit, large, out).cpu_s
        print(f"{name} {start}: pool {ours}; LP {lp_s:.1f} CPU s: {lp_s / ours.cpu_s:.1f} ×", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[3:]:
            times(sys.argv[1], sys.argv[2], scratch, int(sys.argv[3]))
        else:
            shares(sys.argv[1], sys.argv[2], scratch)
