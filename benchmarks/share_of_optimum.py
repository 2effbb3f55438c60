"""The pool's profit against the central optimum's proven bound, on seeded mixed fleets with known prices.

    python benchmarks/share_of_optimum.py [--seeds 0 1 2] [--audit AUDIT.py] [--time-limit-s 300]

Each fleet is played by `firmflex.run`, with an agent for each device, lots of 10 kW, spot ticks of 1 kW and
no activation. With a time limit, the central planner's own plan is solved as well.
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import firmflex
from firmflex.files.scenario_writer import write_scenario
from firmflex.studies.backtest import central_optimum

LOT_KW, TICK_KW = 10.0, 1.0


def seeded(seed: int, devices: int = 200) -> firmflex.Scenario:
    demo = firmflex.demo_scenario(devices, seed)
    terms = {"min_bid_kw": LOT_KW, "bid_step_kw": LOT_KW, "expected_activation": 0.0}
    markets = {
        name: replace(market, activation=np.zeros_like(market.activation), **terms)
        for name, market in demo.markets.items()
    }
    rules = replace(demo.rules, day_ahead_tick_kw=TICK_KW, intraday_tick_kw=TICK_KW)
    return replace(demo, markets=markets, rules=rules)


def audited(tool: Path, scenario: firmflex.Scenario, results: firmflex.Results) -> str:
    with tempfile.TemporaryDirectory() as folder:
        results.write(out := Path(folder, "results"))
        command = [sys.executable, tool, write_scenario(scenario, folder), out]
        checked = subprocess.run(command, capture_output=True, text=True)
    return "passes" if checked.returncode == 0 else f"FAILS: {checked.stdout}{checked.stderr}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10))
    parser.add_argument("--devices", type=int, default=200)
    parser.add_argument("--audit", type=Path)
    parser.add_argument("--time-limit-s", type=float, default=0.0)
    arguments = parser.parse_args()
    print("seed | no control | spot plan | pool | central plan | bound | share | share over spot | audit")
    for seed in arguments.seeds:
        scenario = seeded(seed, arguments.devices)
        results, best = firmflex.run(scenario), central_optimum(scenario, arguments.time_limit_s)
        pool_eur = results.summary["profit_eur"]
        amounts = best.no_control_eur, best.spot_eur, pool_eur, best.plan_eur, best.bound_eur
        shares = best.share(pool_eur), (pool_eur - best.spot_eur) / (best.bound_eur - best.spot_eur)
        audit = audited(arguments.audit, scenario, results) if arguments.audit else "not run"
        cells = seed, *(f"{amount:.2f}" for amount in amounts), *(f"{share:.2%}" for share in shares), audit
        print(*cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
