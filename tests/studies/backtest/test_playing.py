"""Long scenarios, played window by window."""

import logging
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import firmflex
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device, Session
from firmflex.studies.backtest.complaints import gathered
from firmflex.studies.backtest.no_control import uncontrolled_kw
from firmflex.studies.backtest.playing import play_no_control, play_pool
from firmflex.studies.backtest.windows import apart, part_of, resumed
from firmflex.timeline import Horizon
from tests.fleets import DAY, battery, car, chp, heat_pump, market, random_devices, scenario_of

THREE_DAYS = Horizon(date(2025, 10, 25), 3)


def test_one_window_earns_what_a_run_over_a_broker_does():
    demo = firmflex.demo_scenario(12, seed=2)
    markets = {name: replace(terms, min_bid_kw=5, bid_step_kw=5) for name, terms in demo.markets.items()}
    scenario = replace(demo, markets=markets, devices_per_agent=12, planning_rounds=10, aggregator_fee=0.1)
    summary, sums = firmflex.run(scenario).summary, play_pool(scenario, 1)
    assert sums.profit_eur == pytest.approx(summary["profit_eur"], abs=1e-6)
    assert sums.requested_mwh == pytest.approx(summary["requested_mwh"], abs=1e-5)
    assert sums.requested_mwh > 0
    assert sums.aggregator_eur["aggregator_fee"] > 0


def test_energy_bought_in_one_window_is_sold_in_the_next():
    prices = np.repeat([10.0, 110.0, 110.0], [96, 100, 96])
    store = battery(power_kw=1000, capacity_kwh=2000, soc=0)
    sums = play_pool(scenario_of([store], horizon=THREE_DAYS, prices=prices), 1)
    first_eur, *_ = sums.window_eur.values()
    assert (first_eur, sums.profit_eur) == pytest.approx((-20, 200), abs=0.5)
    assert sums.taken_kwh == pytest.approx([2000])


def test_state_that_activation_leaves_is_carried_and_the_target_stays():
    called = market("afrr_pos", THREE_DAYS, activation=1.0, step_kw=100)
    store = battery(power_kw=1000, capacity_kwh=2000)
    sums = play_pool(scenario_of([store], called, horizon=THREE_DAYS, planning_rounds=10), 1)
    assert sums.requested_mwh > 6
    assert sums.shortfall_mwh + sums.beyond_limits_kwh < 1e-6
    assert sums.state_kwh[0] >= 1000 - 1e-6
    # A lossless store must have bought all that it delivered.
    paid_eur = sum(sums.device_eur[item][0] for item in ("day_ahead", "intraday"))
    assert -paid_eur >= 50 * sums.requested_mwh - 0.1


def test_own_plan_may_be_below_its_target_where_a_window_or_a_sampled_day_ends():
    plan_kw = np.zeros(len(THREE_DAYS.steps))
    plan_kw[:4], plan_kw[-4:] = 10, -10
    called = market("afrr_neg", THREE_DAYS, activation=1.0)
    store = battery(schedule_kw="plan", final_soc=0.5, capacity_kwh=20)
    scenario = scenario_of([store], called, horizon=THREE_DAYS, series={"plan": plan_kw}, planning_rounds=5)
    sums = play_pool(scenario, 1)
    assert sums.requested_mwh > 0
    assert sums.shortfall_mwh + sums.beyond_limits_kwh < 1e-6
    assert play_no_control(scenario, 1).state_kwh == pytest.approx([10])
    (middle,) = apart(scenario, Horizon(date(2025, 10, 26))).devices
    assert (middle.values["soc"], middle.values["final_soc"]) == (0, 0)


def test_every_type_resumes_from_the_state_that_it_is_given():
    stay = Session(range(THREE_DAYS.steps.start + 70, THREE_DAYS.steps.start + 130), 0.2, 0.8)
    tank = {"power_kw": 3, "heat_demand_kw": 0.5, "store_kwh": 10, "soc": 0.5}
    cold = {**heat_pump().values, "outdoor_c": 20, "room_c": 4, "min_room_c": 2, "max_room_c": 6}
    devices = [
        battery(),
        heat_pump(),
        chp(),
        Device("tank", "water_heater", tank),
        Device("cold", "cold_store", cold),
        replace(car(0, 1, 0, 0), sessions=(stay,)),
    ]
    later = part_of(scenario_of(devices, horizon=THREE_DAYS), Horizon(date(2025, 10, 26)))
    window = resumed(later, dict(enumerate([3.0, 90, -12, 9, -20, 25])))
    stores = build_fleet(window.devices, {}, window.horizon).stores
    assert [*stores.initial_kwh[:5], stores.inflow_kwh[5, 0]] == pytest.approx([3, 90, -12, 9, -20, 25])
    assert stores.low_kwh[0, -1] == 10


def test_without_control_cars_charge_at_once_and_stores_rest():
    sun = Device("sun", "pv", {"peak_kw": 8, "profile": 0.5})
    fleet = build_fleet([car(8, 60, 0.25, 0.5), battery(), heat_pump(), chp(), sun], {}, DAY)
    power_kw = uncontrolled_kw(fleet)
    assert power_kw[0] == pytest.approx(np.repeat([0, -10, 0], [8, 4, 84]))
    assert power_kw[1:] == pytest.approx(np.repeat([[0], [-21 / 5 / 3], [5], [4]], 96, axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_without_control_awkward_devices_keep_their_limits(seed):
    devices, series = random_devices(np.random.default_rng(seed), DAY, 60)
    fleet = build_fleet(devices, series, DAY)
    assert fleet.stores.excess(uncontrolled_kw(fleet)).max() < 1e-6


def test_a_fixed_load_costs_the_same_with_and_without_control():
    load = Device("load", "load", {"peak_kw": 130, "profile": 1})
    scenario = scenario_of([load], horizon=THREE_DAYS)
    expected_eur = -73 * (0.1 * 50 + 0.03 * 100)
    assert play_no_control(scenario, 2).profit_eur == pytest.approx(expected_eur)
    assert play_pool(scenario, 2).profit_eur == pytest.approx(expected_eur)


def test_what_agents_log_is_kept_once_and_counted():
    with gathered() as complaints:
        for count in (3, 5):
            logging.getLogger("firmflex.protocols").warning("%d devices fell back.", count)
    assert complaints.lines == ["3 devices fell back (the first of 2 such)"]
