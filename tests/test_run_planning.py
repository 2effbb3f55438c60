"""Whole runs in which devices plan for reserve, manage their stores and share the gain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import firmflex
from firmflex.files.scenario_writer import write_scenario
from tests.fleets import battery, car, market, scenario_of
from tests.test_run import assert_delivered


def batteries(count=4, **values):
    return [
        battery(f"b{number}", power_kw=1000, capacity_kwh=2000, efficiency=0.95, **values)
        for number in range(count)
    ]


def managed(up, down):
    markets = (
        market(name, activation=share, step_kw=100, hold_minutes=60)
        for name, share in (("afrr_pos", up), ("afrr_neg", down))
    )
    return scenario_of(batteries(), *markets, planning_rounds=20, devices_per_agent=4)


def mixed(count=60, **settings):
    scenario = firmflex.demo_scenario(count, seed=1)
    markets = {
        name: replace(terms, min_bid_kw=10, bid_step_kw=10) for name, terms in scenario.markets.items()
    }
    return replace(
        scenario, markets=markets, **{"planning_rounds": 20, "devices_per_agent": count} | settings
    )


def by_device(results):
    paid = results.settlement
    return paid[paid.device.fillna("") != ""].groupby("device").amount_eur.sum()


def assert_audited(results, scenario, audit, folder):
    results.write(folder / "results")
    checked = audit(write_scenario(scenario, folder), folder / "results")
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_idle_batteries_charge_for_their_blocks_and_recover_between_them(audit, tmp_path):
    scenario = scenario_of(batteries(soc=0), market("afrr_pos", price=200, activation=1, step_kw=100))
    assert firmflex.run(replace(scenario, joint_planning=False)).bids.empty
    results = firmflex.run(scenario)
    assert_delivered(results, scenario)
    # Three blocks, each with all that the batteries can store.
    assert results.bids.awarded_kw.sum() * 4 >= 3 * 8000 * 0.95 * 0.95
    assert set(results.bids.firmness) == {"firm"}
    assert_audited(results, scenario, audit, tmp_path)


@pytest.mark.parametrize(("product", "soc"), [("afrr_pos", 1), ("afrr_pos", 0), ("afrr_neg", 1)])
def test_a_lot_that_takes_all_of_a_batterys_power_and_energy_is_still_sold(product, soc):
    whole = battery("b", power_kw=1000, capacity_kwh=4000, efficiency=1, soc=soc, final_soc=0)
    scenario = scenario_of([whole], market(product, price=100, step_kw=1000))
    assert firmflex.run(scenario).bids.awarded_kw.tolist()[:2] == [1000, 1000]


REVERSALS = np.tile(np.repeat([1.0, 0.0], [3, 5]), 12)


@pytest.mark.parametrize(
    ("up", "down"),
    [(1, 0), (0, 1), (REVERSALS, 1 - REVERSALS)],
    ids=["up all day", "down all day", "reversals"],
)
def test_managed_two_hour_batteries_sell_most_of_their_power_round_the_clock(up, down, audit, tmp_path):
    scenario = managed(up, down)
    results = firmflex.run(scenario)
    sold_kw = results.bids.groupby("start").awarded_kw.sum()
    assert len(sold_kw) == 6 and sold_kw.min() >= 0.8 * 4000
    assert set(results.bids.firmness) == {"managed"}
    assert_delivered(results, scenario)
    assert_audited(results, scenario, audit, tmp_path)


def test_later_activation_changes_no_earlier_recharge_trade():
    before, after = (
        firmflex.run(managed(np.where(np.arange(96) < 40, 0.5, later), 0)) for later in (0.5, 1.0)
    )
    moment = before.dispatch.time.unique()[40]
    earlier = [run.trades[run.trades.traded_at <= moment].reset_index(drop=True) for run in (before, after)]
    pd.testing.assert_frame_equal(*earlier)
    assert (earlier[0].market == "intraday").any() and not before.trades.equals(after.trades)


@pytest.mark.parametrize(
    "layout", [{}, {"devices_per_agent": 10, "agents_per_sub_aggregator": 2}], ids=["flat", "tree"]
)
def test_planning_earns_more_and_leaves_no_device_worse_off_than_spot_only(layout):
    scenario = mixed(aggregator_fee=0.2, **layout)
    planned, spot_only = firmflex.run(scenario), firmflex.run(replace(scenario, markets={}))
    assert_delivered(planned, scenario)
    assert (
        planned.summary["profit_eur"]
        > firmflex.run(replace(scenario, joint_planning=False)).summary["profit_eur"]
    )
    gain_eur = by_device(planned).sub(by_device(spot_only), fill_value=0)
    assert gain_eur.min() >= -1e-9
    fee = planned.settlement.query("item == 'aggregator_fee'").amount_eur
    assert fee.max() == pytest.approx(0.25 * gain_eur.sum(), abs=0.5)
    assert fee.sum() == pytest.approx(0, abs=1e-9)


def test_bid_at_cost_covers_the_spot_profit_that_it_displaces():
    prices = np.tile(np.repeat([20.0, 100.0], 8), 6)
    scenario = scenario_of(
        batteries(), market("fcr", price=[400] * 16 + [0] * 80, step_kw=100), prices=prices
    )
    sold, spot_only = firmflex.run(scenario), firmflex.run(replace(scenario, markets={}))
    displaced_eur = (
        sum(
            sign * run.schedules.groupby("time").power_kw.sum() @ prices
            for sign, run in ((1, spot_only), (-1, sold))
        )
        / 4000
    )
    bid = sold.bids.iloc[0]
    assert 100 < displaced_eur <= bid.price * bid.awarded_kw * 4 / 1000 < 400 * bid.awarded_kw * 4 / 1000


@pytest.mark.parametrize("site", ["", "home"])
def test_shares_sold_before_a_managed_gate_leave_room_for_its_hold_time(site):
    # The car's plan leaves 4 kWh of room from just after the lead time on.
    prices = np.where(np.arange(96) == 18, 10.0, 50.0)
    late = replace(car(0, 19, soc=0.5, target_soc=0.9, power_kw=100), site=site)
    markets = market("afrr_neg", step_kw=0.1), market("mfrr_neg", step_kw=0.1, hold_minutes=120)
    bids = firmflex.run(scenario_of([late], *markets, prices=prices, joint_planning=False)).bids
    assert 0 < bids.awarded_kw.sum() * 5 / 4 <= 4
