import re
from dataclasses import replace
from datetime import time

import numpy as np
import pytest

import firmflex
from firmflex.files.scenario_writer import write_scenario
from firmflex.market.products import PRODUCT_KINDS
from tests.fleets import AUTUMN, DAY, SPRING, battery, car, market, random_scenario, scenario_of


def share_of_optimum(checked):
    assert checked.returncode == 0, checked.stdout + checked.stderr
    return float(re.search(r"\(([\d.]+)%\)", checked.stdout)[1])


@pytest.mark.slow
@pytest.mark.parametrize("hour", range(0, 24, 4))
def test_apartment_forms_afrr_neg_near_the_optimum_in_every_block(hour, shared, audit, tmp_path):
    scenario = shared / "scenarios/apartment/scenario.yaml"
    results = firmflex.pool(scenario, "afrr_neg", time(hour))
    results.write(tmp_path)
    assert results.bids.power_kw[0] > 0.5
    assert share_of_optimum(audit(scenario, tmp_path, "--optimum")) >= 98


@pytest.mark.slow
@pytest.mark.parametrize("product", ["fcr", "mfrr_pos", "day_ahead_neg", "intraday_pos"])
def test_other_products_pass_the_audit(product, audit, tmp_path):
    scenario = random_scenario(2, count=60)
    results = firmflex.pool(scenario, product, "08:00")
    results.write(tmp_path / "results")
    checked = audit(write_scenario(scenario, tmp_path), tmp_path / "results")
    assert checked.returncode == 0, checked.stdout
    assert results.bids.power_kw[0] > 1


@pytest.mark.parametrize("product", PRODUCT_KINDS)
def test_product_has_its_usual_length_and_the_power_that_fits_it(product):
    minutes = PRODUCT_KINDS[product].minutes
    bid = firmflex.pool(scenario_of([battery(power_kw=100)]), product, "8:00").bids.iloc[0]
    assert (bid.end - bid.start).total_seconds() == 60 * minutes
    assert bid.power_kw == bid.awarded_kw == pytest.approx(600 / minutes, rel=1e-3)


@pytest.mark.parametrize(("horizon", "hours"), [(SPRING, 3), (AUTUMN, 5)])
def test_first_block_of_a_clock_change_day_ends_at_four(horizon, hours):
    bid = firmflex.pool(scenario_of([battery()], horizon=horizon), "afrr_neg", "00:00").bids.iloc[0]
    assert bid.end.hour == 4
    assert bid.power_kw == pytest.approx(10 / hours, rel=1e-3)


def test_given_power_comes_from_the_cheapest_devices():
    devices = [battery(f"wear {wear}", wear_eur_per_mwh=wear) for wear in (90, 10, 50)]
    shares = firmflex.pool(scenario_of(devices), "afrr_pos", "08:00", power_kw=3).reservations
    assert (shares.groupby("device").power_kw.sum() / 16).to_dict() == pytest.approx(
        {"wear 10": 2.5, "wear 50": 0.5}, abs=0.01
    )
    assert shares.groupby("time").power_kw.sum().to_numpy() == pytest.approx(np.full(16, 3), abs=1e-5)


@pytest.mark.parametrize(
    ("horizon", "arguments", "message"),
    [
        (DAY, {"product": "afrr"}, "'afrr' is unknown"),
        (DAY, {"start": "noon"}, "'noon' is not a time"),
        (DAY, {"start": "12:10"}, "not the start of a quarter hour"),
        (DAY, {"start": "9999-12-31T23:45"}, "not within the scenario"),
        (DAY, {"start": "22:00"}, "not within the scenario"),
        (DAY, {"start": "2025-04-30T12:00"}, "not within the scenario"),
        (DAY, {"minutes": 20}, "multiple of 15"),
        (DAY, {"power_kw": float("nan")}, "not a positive number"),
        (DAY, {"power_kw": 3}, "can firmly deliver 2.500 kW"),
        (DAY, {"method": "best"}, "'best' is unknown"),
        (SPRING, {"start": "02:30"}, "clock change"),
        (AUTUMN, {"start": "02:30"}, "clock change"),
    ],
)
def test_bad_request_names_its_cause(horizon, arguments, message):
    with pytest.raises(firmflex.InputError, match=message):
        firmflex.pool(
            scenario_of([battery()], horizon=horizon),
            **{"product": "afrr_pos", "start": "12:00", **arguments},
        )


@pytest.mark.parametrize("site", ["", "home"])
def test_product_of_a_managed_market_leaves_room_for_the_hold_time(site):
    # The car's plan leaves 4 kWh of room from just after the lead time on.
    prices = np.where(np.arange(96) == 18, 10.0, 50.0)
    late = replace(car(0, 19, soc=0.5, target_soc=0.9, power_kw=100), site=site)
    firm, managed = (
        firmflex.pool(scenario_of([late], market("afrr_neg", **terms), prices=prices), "afrr_neg", "00:00")
        for terms in ({}, {"hold_minutes": 120})
    )
    assert firm.bids.power_kw[0] * 5 / 4 > 4 >= managed.bids.power_kw[0] * 5 / 4 > 0
