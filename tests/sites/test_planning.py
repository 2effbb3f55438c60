from itertools import product

import numpy as np
import pytest

from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from firmflex.sites.description import SiteTerms
from firmflex.sites.replay import excess
from tests.fleets import DAY, battery, car, chp, group_of, heat_pump, random_prices
from tests.sites.homes import FIRST, boiler, engine, home, job, load, plan, plans, pump

COLUMNS = np.arange(96)
PRICES = random_prices(np.random.default_rng(3), DAY)


def worst(site_plan):
    return max(by.max() for by in excess(site_plan.site, site_plan.power_kw).values())


def during(first, stop, inside, outside):
    return np.where((first <= COLUMNS) & (stop > COLUMNS), float(inside), outside)


@pytest.mark.parametrize("device", [battery(efficiency=0.9), heat_pump(), chp(), car(10, 60, 0.2, 0.9)])
def test_device_alone_at_a_site_costs_what_it_does_on_the_fast_path(device):
    prices = np.abs(PRICES)
    group = group_of([device], prices)
    fast_kw = group.schedule_kw(DAY.steps)
    fast_eur = group.fuel_and_wear_eur(DAY.steps, fast_kw)[0] - fast_kw[0] @ prices / 4000
    assert plan([home(device)], prices).cost_eur == pytest.approx(fast_eur, abs=1e-4)


def test_lossy_battery_never_charges_and_discharges_at_once():
    found = plan([home(battery(efficiency=0.8, soc=1))], during(0, 6, -300, 10.0))
    assert worst(found) < 1e-6 and found.warnings == [] and found.cost_eur < 0


def test_retail_tariff_keeps_solar_power_at_home():
    devices = [home(Device("pv", "pv", {"peak_kw": 3, "profile": "sun"})), home(battery()), home(load(1))]
    series = {"sun": during(32, 64, 1, 0.0)}
    found = plan(devices, series=series, retail_eur_per_mwh=300, feed_in_eur_per_mwh=80)
    # The sun gives 24 kWh, and the load takes as much.
    np.testing.assert_allclose(found.meter_kw, 0, atol=1e-9)


def test_meter_does_not_earn_by_buying_and_selling_at_once():
    devices = [
        home(battery(schedule_kw=0)),
        home(load(1)),
        home(Device("pv", "pv", {"peak_kw": 3, "profile": 1})),
    ]
    found = plan(devices, retail_eur_per_mwh=100, feed_in_eur_per_mwh=400)
    assert found.cost_eur == pytest.approx(-2 * 24 * 0.4)


def test_car_charges_around_a_dimming_window_and_never_below_its_least_power():
    devices = [home(car(0, 24, 0.2, 0.9), min_power_kw=4.1), home(load(1))]
    found = plan(
        devices, during(0, 16, 10, 90.0), {"limit": during(4, 16, 4.2, 20.0)}, import_limit_kw="limit"
    )
    car_kw = -found.power_kw[0]
    assert (
        not car_kw[4:16].any() and car_kw[car_kw > 0].min() >= 4.1 and car_kw.sum() / 4 == pytest.approx(28)
    )


def test_tapering_slows_the_last_of_the_charge_and_may_put_the_target_out_of_reach():
    found = plan([home(car(0, 8, 0.5, 1), taper_soc=0.7)])
    car_kw, soc = -found.power_kw[0, :8], found.site.stores().states_kwh(found.power_kw)[0, :8] / 40
    np.testing.assert_allclose(car_kw, np.minimum(10, 10 - 9 * (soc - 0.7) / 0.3), atol=1e-6)
    assert "car: a limit or target is out of reach from 2025-05-01T01:45" in found.warnings[0]


@pytest.mark.parametrize("limit_s", [30, 1e-9])
def test_runs_rests_and_ramps_are_kept_even_when_time_runs_out(limit_s):
    unit = home(engine(), min_power_kw=1, min_run_minutes=120, min_rest_minutes=60, ramp_kw_per_minute=0.02)
    prices = during(20, 50, 200, 0.0) + during(52, 54, 300, 0.0)
    found = plan([unit, home(boiler())], prices, heat_demand_kw=3, heat_store_kwh=10, time_limit_s=limit_s)
    power_kw = found.power_kw[0]
    edges = np.flatnonzero(np.diff(power_kw > 0, prepend=False))
    assert len(edges) >= 2 and np.diff(edges)[::2].min() >= 8 and worst(found) < 1e-6
    assert np.abs(np.diff(power_kw[edges[0] : edges[1]])).max() <= 0.3 + 1e-9
    assert any("stopped at its limit" in text for text in found.warnings) == (limit_s < 1)


def test_search_comes_within_a_percent_of_the_pyomo_model():
    devices = [home(pump(), on_off=True), home(boiler(heat_kw=1))]
    terms = {"prices": 100 + PRICES / 4, "heat_demand_kw": 3, "heat_store_kwh": 9}
    searched, proven = plan(devices, **terms), plan(devices, solver="pyomo", **terms)
    assert worst(proven) < 1e-6 and proven.cost_eur - 1e-6 <= searched.cost_eur <= 1.01 * proven.cost_eur


def test_jobs_take_the_cheapest_runs_that_keep_their_order():
    washer = home(job("washer"), earliest=FIRST + 30, modes=((1, 1), (0.25, 2)), ramp_up=(0.5,))
    dryer = home(job("dryer", minutes=40, gap_minutes=30), after=("washer",), deadline=FIRST + 70)
    found = plan([dryer, washer], PRICES)
    washes, dry = (np.array([1, 2, 2, 2, 2]), np.array([0.25, *[0.5] * 8])), np.array([2, 2, 4 / 3])
    costs = [
        (wash @ PRICES[first : first + len(wash)] + dry @ PRICES[second : second + 3]) / 4000
        for wash, first, second in product(washes, range(30, 68), range(30, 68))
        if first + len(wash) + 2 <= second
    ]
    assert found.cost_eur == pytest.approx(min(costs))


def test_job_that_loses_by_waiting_starts_at_once():
    found = plan([home(job(waiting_loss_per_hour=0.1), earliest=FIRST + 8)], during(0, 40, 55, 50.0))
    assert np.flatnonzero(found.power_kw[0]).tolist() == [8, 9, 10, 11]


PEAK = {"peak": during(70, 72, 30, 1.0)}


@pytest.mark.parametrize(
    ("devices", "terms", "words"),
    [
        (
            [home(load("peak"))],
            {"import_limit_kw": 10},
            "import limit cannot be kept at 2025-05-01T17:30.*by 20 kW",
        ),
        (
            [home(boiler())],
            {"heat_demand_kw": "peak"},
            "heat demand cannot be met at 2025-05-01T17:30.*by 22 kW",
        ),
        ([home(pump(power_kw=20))], {"heat_demand_kw": "peak", "import_limit_kw": 4}, "heat demand.*T17:30"),
        ([home(chp(store_kwh=0))], {"export_limit_kw": 1}, "heat demand of 'chp' cannot be met.*T00:00"),
        ([home(pump(schedule_kw=-2))], {"heat_demand_kw": 1}, "nowhere to go at 2025-05-01T00:00"),
        (
            [home(job(), earliest=FIRST + 4, deadline=FIRST + 7)],
            {},
            "must end by 2025-05-01T01:45.*60 minutes",
        ),
        ([home(job("a"), after=("b",)), home(job("b"), after=("a",))], {}, "wait for each other"),
        ([home(job(), after=("x",))], {}, "'x', which is no job of the same site"),
        ([home(pump())], {}, "'pump' makes heat, but the site has no use for it"),
        ([home(battery(), min_power_kw=11)], {}, "min_power_kw is 11, above its most power"),
        ([home(battery(), min_run_minutes=30)], {}, "Add on_off or min_power_kw"),
        ([home(load(1), on_off=True)], {}, "type load has no key on_off"),
        ([home(battery(schedule_kw=-0.1), on_off=True)], {}, "schedule_kw breaks its least power"),
        ([home(load(1))], {"heat_soc": 2}, "heat_soc is 2"),
        ([home(load(1)), home(load(1, "other"), "hoem")], {}, "'hoem' is not among the sites"),
    ],
)
def test_impossible_site_says_what_cannot_be_met_and_when(devices, terms, words):
    with pytest.raises(InputError, match=words):
        plan(devices, series=PEAK, **terms)


def test_overloaded_feeder_is_named():
    devices = [home(load("peak", name), name) for name in "ab"]
    sites, feeder = (
        [SiteTerms(name, feeder="line") for name in "ab"],
        SiteTerms("line", {"import_limit_kw": 50}),
    )
    with pytest.raises(
        InputError, match=r"feeder 'line': the import limit cannot be kept at 2025-05-01T17:30"
    ):
        plans(devices, sites, [feeder], series=PEAK)
    helped = plans([*devices, home(battery(), "a")], sites, [feeder], series=PEAK)
    assert sum(one.meter_kw for one in helped).min() == pytest.approx(-50)
