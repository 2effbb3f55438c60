"""Runs over several days, in which each day's plan starts from what the day before has sold."""

from dataclasses import replace

import firmflex


def test_every_device_plans_for_reserve_on_the_second_day_too(caplog):
    demo = firmflex.demo_scenario(60, seed=1, days=2)
    markets = {name: replace(terms, min_bid_kw=100, bid_step_kw=100) for name, terms in demo.markets.items()}
    results = firmflex.run(replace(demo, markets=markets, devices_per_agent=60, planning_rounds=20))
    assert "could not plan" not in caplog.text + " ".join(results.summary["warnings"])
    assert results.summary["delivered_mwh"] == results.summary["requested_mwh"] > 0
