"""A backtest of 2025 on published prices and aFRR results, and may-day with and without joint planning.

    python benchmarks/backtest_year.py SHARED [--devices 1000] [--start 2025-01-01] [--days 365] [--out DIR]
    python benchmarks/backtest_year.py SHARED --may-day

SHARED holds `data/` and `scenarios/`. The fleet, the weather, the activation and its price are generated.
Lots and spot ticks are the real ones for 1,000 devices, and shrink with a smaller fleet.
"""

import argparse
import json
import os
import tempfile
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

import firmflex
from firmflex.arrays import FloatArray
from firmflex.synthetic import series as generated
from firmflex.timeline import Horizon

PRICES = "data/smard/Gro_handelspreise_202501010000_202603010000_Stunde.csv"
RESULTS = "data/regelleistung/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2025-01-01_2025-12-31.xlsx"
PRODUCTS = ("afrr_pos", "afrr_neg")


def published(shared: Path, start: date, days: int) -> firmflex.Scenario:
    """Prices and tender results, read as a user's scenario would read them."""
    keys = {
        "start": start.isoformat(),
        "days": days,
        "day_ahead": str(shared.resolve() / PRICES),
        "devices": [{"id": "load", "type": "load", "peak_kw": 1, "profile": 1}],
        "markets": {name: {"results": str(shared.resolve() / RESULTS)} for name in PRODUCTS},
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.yaml")).write_text(json.dumps(keys))
        return firmflex.load_scenario(str(path))


def through_the_seasons(spring: dict[str, FloatArray], horizon: Horizon) -> dict[str, FloatArray]:
    """The demo's spring day, with seasons and cloudy days. It stays within what the fleet is sized for."""
    random, counts = np.random.default_rng(0), [len(horizon.steps_of(day)) for day in horizon.days]
    day_of_year = np.repeat([day.timetuple().tm_yday for day in horizon.days], counts)
    summer = (1 - np.cos(2 * np.pi * (day_of_year - 10) / 365)) / 2
    clear = np.repeat(random.uniform(0.25, 1, len(counts)), counts)
    outdoor = (spring["outdoor"] - 5 + 14 * summer).clip(generated.COLDEST_C, 22)
    heat = (0.1 + 0.8 * (18 - outdoor) / (18 - generated.COLDEST_C)).clip(0.1, 1)
    return {
        **spring,
        "sun": spring["sun"] * clear * (0.15 + 0.85 * summer),
        "outdoor": outdoor,
        "cop": generated.LEAST_COP + 0.08 * (outdoor - generated.COLDEST_C),
        **{generated.heat_series(peak_kw): peak_kw * heat for peak_kw in generated.HEAT_DEMANDS_KW},
    }


def year(shared: Path, devices: int, start: date, days: int) -> firmflex.Scenario:
    real, demo = published(shared, start, days), firmflex.demo_scenario(devices, 0, start, days)
    prices = real.day_ahead_eur_per_mwh
    called = generated.reserve_markets(real.horizon, prices, np.random.default_rng(1))
    lot_kw = float(min(devices, 1000))
    terms = {"capacity_price": None, "min_bid_kw": lot_kw, "bid_step_kw": lot_kw}
    markets = {name: replace(called[name], results=real.markets[name].results, **terms) for name in PRODUCTS}
    return replace(
        demo,
        day_ahead_eur_per_mwh=prices,
        series=through_the_seasons(dict(demo.series), real.horizon),
        markets=markets,
        rules=replace(demo.rules, day_ahead_tick_kw=lot_kw / 10, intraday_tick_kw=lot_kw / 10),
        title="published prices and aFRR results, with a generated fleet, weather and activation",
    )


def may_day(shared: Path) -> None:
    scenario = firmflex.load_scenario(str(shared / "scenarios/may-day/scenario.yaml"))
    for joint in (False, True):
        summary = firmflex.run(replace(scenario, joint_planning=joint, devices_per_agent=500)).summary
        figures = {
            name: summary[name] for name in ("profit_eur", "reserve_mw_h", "shortfall_mwh", "items_eur")
        }
        print(f"joint_planning {joint}: {figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--may-day", action="store_true")
    parser.add_argument("--start", type=date.fromisoformat, default=date(2025, 1, 1))
    for option, default in (
        ("devices", 1000),
        ("days", 365),
        ("rounds", 20),
        ("optimum-days", 0),
        ("workers", 2),
    ):
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if arguments.may_day:
        return may_day(arguments.shared)
    scenario = year(arguments.shared, arguments.devices, arguments.start, arguments.days)
    scenario = replace(scenario, planning_rounds=arguments.rounds)
    began, cpu_before_s = time.perf_counter(), sum(os.times()[:4])
    results = firmflex.backtest(scenario, optimum_days=arguments.optimum_days, workers=arguments.workers)
    print(f"{time.perf_counter() - began:.0f} s, {sum(os.times()[:4]) - cpu_before_s:.0f} CPU s")
    print(results.tables["strategies"].drop(columns="scenario").round(1).to_string())
    for section in results.sections:
        if section.table is not None:
            print(section.title, section.table.round(1).to_string(index=False), sep="\n")
    print(f"{len(results.warnings)} warnings", *results.warnings[:5], sep="\n")
    if arguments.out:
        results.write(arguments.out)
    return None


if __name__ == "__main__":
    main()
