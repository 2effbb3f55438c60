import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.flexibility import schedule
from firmflex.flexibility.schedule import cheapest_schedules
from tests.fleets import DAY, battery, group_of, random_devices, random_prices


def income_by_milp(stores, row, prices):
    """An independent model: drawn power, fed power, state, and a binary that forbids doing both."""
    eye, none = sparse.eye(len(prices)), sparse.csr_matrix((len(prices),) * 2)
    least, most = stores.min_kw[row], stores.max_kw[row]
    carried = eye - sparse.diags(stores.keep[row, 1:], -1)
    balance = sparse.hstack(
        [sparse.diags(-stores.per_kw_drawn[row]), sparse.diags(stores.per_kw_fed[row]), carried, none]
    )
    inflow = stores.inflow_kwh[row].copy()
    inflow[0] += stores.keep[row, 0] * stores.initial_kwh[row]
    drawn, fed = (-least).clip(min=0), most.clip(min=0)
    one_way = [
        LinearConstraint(sparse.hstack([eye, none, none, sparse.diags(drawn)]), ub=drawn),
        LinearConstraint(sparse.hstack([none, eye, none, sparse.diags(-fed)]), ub=0),
    ]
    zero = np.zeros(len(prices))
    solved = milp(
        np.r_[prices, stores.feed_cost_eur_per_mwh[row] - prices, zero, zero],
        constraints=[LinearConstraint(balance, inflow, inflow), *one_way],
        bounds=Bounds(
            np.r_[(-most).clip(min=0), zero, stores.low_kwh[row], zero],
            np.r_[drawn, fed, stores.high_kwh[row], zero + 1],
        ),
        integrality=np.r_[zero, zero, zero, zero + 1],
        options={"mip_rel_gap": 1e-3, "node_limit": 200},
    )
    return -solved.fun, -solved.mip_dual_bound


@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_schedules_keep_all_limits_and_earn_what_a_milp_earns(seed):
    random = np.random.default_rng(seed)
    stores, prices = build_fleet(*random_devices(random, DAY, 6), DAY).stores, random_prices(random, DAY)
    power_kw = cheapest_schedules(stores, prices)
    assert stores.excess(power_kw).max() < 1e-7
    income = (prices * power_kw - stores.feed_cost_eur_per_mwh * power_kw.clip(min=0)).sum(axis=1)
    for row in range(len(stores)):
        found, bound = income_by_milp(stores, row, prices)
        assert found - 0.05 <= income[row] <= bound + 0.05


def test_lossy_battery_keeps_its_band_through_a_day_of_negative_prices():
    group = group_of([battery(efficiency=0.8)], prices=-100)
    power_kw = group.schedule_kw(DAY.steps)
    assert group.stores.excess(power_kw).max() < 1e-9
    # It does burn energy, but only by charging and discharging in different steps.
    assert power_kw.min() == -10 and power_kw.max() > 0 and power_kw.sum() * 0.25 < -10 / 0.8


def test_battery_rests_where_nothing_is_gained():
    assert not group_of([battery()], prices=50).schedule_kw(DAY.steps).any()


def test_wear_stops_a_cycle_that_does_not_pay():
    prices = np.repeat([40.0, 70.0], 48)
    power_kw = group_of([battery(wear_eur_per_mwh=29), battery(wear_eur_per_mwh=31)], prices).schedule_kw(
        DAY.steps
    )
    assert power_kw.clip(min=0).sum(axis=1) * 0.25 == pytest.approx([10, 0])


def test_pv_curtails_only_at_negative_prices():
    group = group_of([Device("pv", "pv", {"peak_kw": 5, "profile": 1})], np.repeat([10.0, 0.0, -0.01], 32))
    assert group.schedule_kw(DAY.steps)[0, ::32].tolist() == [5, 5, 0]


def test_a_large_fleet_gets_the_same_schedules_as_its_devices_alone():
    random = np.random.default_rng(1)
    stores, prices = build_fleet(*random_devices(random, DAY, 700), DAY).stores, random_prices(random, DAY)
    alone = [cheapest_schedules(stores.rows(slice(row, row + 1)), prices)[0] for row in range(700)]
    assert (cheapest_schedules(stores, prices) == alone).all()


def test_lossy_batteries_without_wear_earn_what_a_milp_earns_at_negative_prices():
    devices = [battery(efficiency=0.8, capacity_kwh=7), battery(efficiency=0.95, capacity_kwh=31, soc=0.9)]
    stores = build_fleet(devices, {}, DAY).stores
    prices = np.random.default_rng(0).normal(60, 40, 96) - 150 * (np.abs(np.arange(96) - 50) < 12)
    power_kw = cheapest_schedules(stores, prices)
    assert stores.excess(power_kw).max() < 1e-7
    for row, income in enumerate(power_kw @ prices):
        found, bound = income_by_milp(stores, row, prices)
        assert found - 0.05 <= income <= bound + 0.05


def test_schedules_do_not_depend_on_the_scratch_space_that_planning_starts_with(monkeypatch):
    random = np.random.default_rng(2)
    stores, prices = build_fleet(*random_devices(random, DAY, 30), DAY).stores, random_prices(random, DAY)
    ample = cheapest_schedules(stores, prices)
    monkeypatch.setattr(schedule, "_USUAL_CORNERS", 1)
    assert (cheapest_schedules(stores, prices) == ample).all()
