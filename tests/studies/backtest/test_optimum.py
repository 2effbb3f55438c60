"""The central optimum: its plan is firm, and its bound is one."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import firmflex
from benchmarks.share_of_optimum import seeded
from firmflex.devices.kinds import Device
from firmflex.files.scenario_writer import write_scenario
from firmflex.market.records import Bid
from firmflex.outcome import Outcome
from firmflex.studies.backtest.optimum import central_optimum
from firmflex.studies.backtest.playing import play_pool
from firmflex.studies.backtest.sample import sampled_days
from firmflex.timeline import Horizon
from tests.fleets import AUTUMN, DAY, battery, market, random_scenario, scenario_of


def in_one_block(price):
    return np.repeat([0, 0, price, 0, 0, 0], 16)


def uncalled(seed, horizon, count, **terms):
    scenario = sampled_days(random_scenario(seed, horizon, count), 1, count)[0]
    markets = {
        name: replace(one, min_bid_kw=0.01, bid_step_kw=0.01, **terms)
        for name, one in scenario.markets.items()
    }
    rules = replace(scenario.rules, day_ahead_tick_kw=0.001, intraday_tick_kw=0.001)
    return replace(scenario, markets=markets, rules=rules)


def test_a_battery_sells_its_whole_content_over_the_block():
    store = battery(power_kw=1000, capacity_kwh=2000, wear_eur_per_mwh=500)
    best = central_optimum(scenario_of([store], market("afrr_neg", price=in_one_block(20))))
    # It is too dear to empty, so 1,000 kWh of room last 4 h at 250 kW.
    assert (best.plan_eur, best.bound_eur) == pytest.approx((20, 20), rel=0.005)
    assert (best.no_control_eur, best.note) == (0, "")


def test_whole_lots_lower_plan_and_bound():
    store = battery(power_kw=1000, capacity_kwh=2000, wear_eur_per_mwh=500)
    best = central_optimum(scenario_of([store], market("afrr_neg", price=in_one_block(20), step_kw=200)))
    assert (best.plan_eur, best.bound_eur) == pytest.approx((16, 16), rel=0.005)


def test_a_full_lossy_battery_earns_no_more_than_turns_of_charging_and_feeding_give():
    store = battery(power_kw=1000, capacity_kwh=100, efficiency=0.8, soc=1)
    sun = Device("sun", "pv", {"peak_kw": 10, "profile": 1})
    scenario = scenario_of([store, sun], market("afrr_pos", price=in_one_block(1)), prices=-100)
    best = central_optimum(scenario, 0)
    # In each two steps it draws 125 kWh and feeds 80. Doing both at once would take up twice that.
    assert best.spot_eur == pytest.approx(48 * 0.045 * 100)
    assert best.spot_eur <= best.bound_eur < 1.01 * best.spot_eur


@pytest.mark.parametrize("time_limit_s", [0, 1e-4])
def test_at_its_time_limit_it_keeps_a_feasible_plan_and_its_bound_and_says_so(time_limit_s):
    best = central_optimum(uncalled(0, DAY, 2), time_limit_s)
    assert "the plan is the spot plan" in best.note
    assert best.plan_eur == best.spot_eur < best.bound_eur < np.inf


def test_more_than_one_day_is_refused():
    with pytest.raises(firmflex.InputError, match="covers one day"):
        central_optimum(scenario_of([battery()], horizon=Horizon(date(2025, 5, 1), 2)))


@pytest.mark.slow
def test_plan_passes_the_audit_and_nothing_beats_the_bound(audit, tmp_path):
    scenario = uncalled(2, horizon := AUTUMN, 7)
    best, pool_eur = central_optimum(scenario), play_pool(scenario, 1).profit_eur
    assert best.spot_eur < min(pool_eur, best.plan_eur)
    assert max(pool_eur - 0.1, best.plan_eur) <= best.bound_eur
    bids = [Bid(product, power_kw, 0.0, power_kw) for product, power_kw in best.plan.bids_kw.items()]
    names = [[getattr(device, key) for device in scenario.devices] for key in ("id", "type")]
    plan = best.plan.schedule_kw, best.plan.reserved_kw, bids
    firmflex.Results(Outcome("Plan", horizon, scenario.day_ahead_eur_per_mwh, *names, *plan)).write(tmp_path)
    checked = audit(write_scenario(scenario, tmp_path / "input"), tmp_path)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_bound_covers_managed_stores():
    markets = (market(name, step_kw=10, hold_minutes=60) for name in ("afrr_pos", "afrr_neg"))
    scenario = scenario_of([battery(power_kw=1000, capacity_kwh=2000)], *markets, planning_rounds=20)
    firm = replace(scenario, markets={n: replace(m, hold_minutes=None) for n, m in scenario.markets.items()})
    pool_eur = play_pool(scenario, 1).profit_eur
    assert central_optimum(firm, 0).bound_eur < pool_eur <= central_optimum(scenario, 0).bound_eur


@pytest.mark.slow
def test_pool_of_200_reaches_97_per_cent_of_the_bound_and_passes_the_audit(audit, tmp_path):
    scenario = replace(seeded(9), devices_per_agent=50)
    results = firmflex.run(scenario)
    assert 0.97 <= central_optimum(scenario, 0).share(results.summary["profit_eur"]) <= 1
    results.write(tmp_path)
    checked = audit(write_scenario(scenario, tmp_path / "input"), tmp_path)
    assert checked.returncode == 0, checked.stdout + checked.stderr
