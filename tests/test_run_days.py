"""Runs over several days, in which each day's plan starts from what the day before has sold."""

from dataclasses import replace

import numpy as np

import firmflex
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.timeline import Horizon
from tests.fleets import DAY, battery
from tests.flexibility.test_group import deliver, sell


def test_every_device_plans_for_reserve_on_the_second_day_too(caplog):
    demo = firmflex.demo_scenario(60, seed=1, days=2)
    markets = {name: replace(terms, min_bid_kw=100, bid_step_kw=100) for name, terms in demo.markets.items()}
    results = firmflex.run(replace(demo, markets=markets, devices_per_agent=60, planning_rounds=20))
    assert "could not plan" not in caplog.text + " ".join(results.summary["warnings"])
    assert results.summary["delivered_mwh"] == results.summary["requested_mwh"] > 0


def test_a_store_that_is_off_its_plan_recovers_in_time_for_a_schedule_that_changes_late():
    """Nothing asks for recovery until the final schedule leaves no room for the downward reserve."""
    horizon = Horizon(DAY.first_day, 2)
    first, prices = horizon.steps.start, np.repeat([0.0, 0.0, 500.0], [96, 16, 80])
    stores = build_fleet([battery(final_soc=0)], {}, horizon).stores
    group = PlanningGroup(stores, first, Outlook(first, prices, 5.0, 2), {})
    tomorrow = horizon.steps[96:]
    group._reschedule(0, np.zeros((1, 192)), np.array([True]), keep_cheaper=False)
    sell(group, "afrr_neg", horizon.steps[:16], 1.0)

    def gates(step):
        if step == first + 36:
            sell(group, "afrr_neg", tomorrow[:16], 0.5)
        if step == first + 48:
            group.finish_plan(tomorrow)

    power_kw = deliver(group, lambda step: {"afrr_neg": 1}, gates)
    assert group.schedule_kw(tomorrow[:16]).sum() < 0
    assert stores.excess(power_kw).max() < 1e-6
