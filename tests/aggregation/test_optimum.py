"""What `pool` reaches of linear programmes that know nothing of envelopes."""

import re

import numpy as np
import pytest

import firmflex
from firmflex.aggregation.reference import solve_whole
from firmflex.flexibility.direction import Direction
from tests.aggregation.exact_symmetric import largest_symmetric_kw
from tests.fleets import DAY, battery, group_of, random_devices, random_prices


def reached_and_best_kw(devices, prices, series, block):
    scenario = firmflex.Scenario(DAY, prices, devices, series)
    steps = DAY.steps[16 * block : 16 * block + 16]
    found_kw = firmflex.pool(scenario, "fcr", DAY.local(steps.start)).summary["power_kw"]
    return found_kw, largest_symmetric_kw(group_of(devices, prices, series=series), steps)


def test_symmetric_product_of_a_resting_battery_is_as_worked_out_by_hand():
    # 10 kWh feed 9 kWh, or 2.25 kW for four hours. There is room to draw more.
    found = reached_and_best_kw([battery(efficiency=0.9)], np.full(96, 50.0), {}, block=1)
    assert found == pytest.approx((2.25, 2.25), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_symmetric_product_is_within_two_percent_of_the_exact_one(seed):
    random = np.random.default_rng(seed)
    (devices, series), prices = random_devices(random, DAY, 120), random_prices(random, DAY)
    # At wilder prices the schedules use all power, and leave nothing to offer both ways.
    prices = 50 + 0.15 * (prices - 50)
    found = np.array([reached_and_best_kw(devices, prices, series, block) for block in (0, 2, 4)])
    assert found[:, 1].max() > 1
    assert (found[:, 0] >= 0.98 * found[:, 1] - 1e-4).all() and (found[:, 0] <= found[:, 1] + 1e-4).all()


def test_first_envelopes_of_nearly_full_lossy_batteries_lose_little():
    """A run asks only once. Here the downward room binds, and the upward weights would waste it."""
    series = {f"plan{number}": 2 * np.sin(np.arange(96) / 3 + number) for number in range(20)}
    values = {"efficiency": 0.95, "capacity_kwh": 60, "soc": 0.75, "final_soc": 0}
    group = group_of([battery(name, schedule_kw=name, **values) for name in series], series=series)
    envelopes = group.envelopes(Direction.BOTH, DAY.steps[:16], np.zeros(16))
    assert 0.98 <= solve_whole(envelopes) / largest_symmetric_kw(group, DAY.steps[:16]) <= 1 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("product", "start"), [("afrr_pos", "08:00"), ("afrr_neg", "00:00")])
def test_may_day_reaches_98_percent_of_the_central_optimum(product, start, shared, audit, tmp_path):
    path = shared / "scenarios" / "may-day" / "scenario.yaml"
    results = firmflex.pool(path, product, start)
    results.write(tmp_path)
    checked = audit(path, tmp_path, "--optimum")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    best_kw = float(re.search(r"at most ([\d.]+) kW", checked.stdout)[1])
    assert results.summary["power_kw"] >= 0.98 * best_kw > 0
    assert results.summary["gap"] <= 0.001
