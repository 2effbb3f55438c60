from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pytest

from firmflex.studies.depot import Depot, Tariff, example_depot
from firmflex.studies.depot.bill import bill, cars_kw
from firmflex.studies.depot.charging import Planner, Terms, lacks_kwh
from firmflex.studies.depot.model import billed_kw, substitute_eur_per_kwh, wear_eur_per_kwh
from firmflex.studies.depot.strategies import STRATEGIES, follow
from firmflex.studies.programme import NotSolvedError
from firmflex.studies.stays import Stays, spans
from firmflex.timeline import Horizon

SPOT_ONLY = Tariff(0, 0, 0, 0, 0, vat=0)


def one_day(stays, eur_per_kwh=(0.2,), load_kw=(0,), **changes):
    """Stays are (car, first step, stop, need). Prices and loads go by hour, and the last one holds."""
    car, first, stop, need = map(np.array, zip(*stays, strict=True))
    cars = tuple(f"car-{number}" for number in range(car.max() + 1))
    price, load = (
        np.pad(np.array(v, float), (0, 24 - len(v)), "edge").repeat(4) for v in (eur_per_kwh, load_kw)
    )
    fleet = Stays(cars, np.full(len(cars), 36.0), car, first, stop, need.astype(float))
    depot = Depot(
        Horizon(date(2025, 5, 5)), fleet, 1000 * price, load, np.zeros(96), limit_kw=43, tariff=SPOT_ONLY
    )
    return replace(depot, **changes)


def run(depot, name):
    return follow(depot, STRATEGIES[name])


def by_hour(depot, outcome):
    return cars_kw(depot, outcome.plan).reshape(-1, 4).mean(axis=1)


def test_demand_charge_matches_the_published_table():
    low, high = (Tariff().demand_eur_per_kw(name) for name in ("low", "high"))
    assert np.array([43 * low, 43 * high, 17 * low, 10 * low]).round(2).tolist() == [
        397.72,
        3362.12,
        157.24,
        92.49,
    ]
    assert [billed_kw(kw) for kw in (42.01, 43, 43 + 1e-9)] == [43, 43, 43]


@pytest.mark.parametrize(
    ("peak_kw", "hours", "name"), [(60, 1891, "low"), (53, 2141, "low"), (43, 2639, "high")]
)
def test_utilisation_hours_select_the_tariff_class(peak_kw, hours, name):
    load_kw = np.append(peak_kw, np.full(35039, (4 * 113_485 - peak_kw) / 35039))
    depot = replace(example_depot(1, 365), load_kw=load_kw)
    paid = bill(depot, None, pv=False)
    assert (round(paid.utilisation_hours), paid.tariff_class) == (hours, name)
    assert paid.demand_eur == pytest.approx(peak_kw * Tariff().demand_eur_per_kw(name))


def test_wear_and_shortfall_costs_match_the_worked_example():
    assert wear_eur_per_kwh(205, 5000, 0.2) == pytest.approx(0.205)
    assert example_depot(1, 1).wear_eur_per_kwh == pytest.approx(0.05125)
    assert substitute_eur_per_kwh(7.3, 1.35, 23) == pytest.approx(0.42848, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "charging_kw", "cost_eur", "peak_kw"),
    [
        ("uncontrolled", [7.36, 7.36, 5.28, 0], 4.4096, 47.36),
        ("cheapest", [0, 5.28, 7.36, 7.36], 3.9584, 45.36),
        ("earliest-limited", [3, 7.36, 5, 4.64], 4.1972, 43),
        ("cheapest-limited", [0.28, 7.36, 5, 7.36], 4.0612, 43),
    ],
)
def test_four_strategies_match_the_worked_example(name, charging_kw, cost_eur, peak_kw):
    depot = one_day([(0, 0, 16, 18)], [0.25, 0.22, 0.18, 0.20], [40, 30, 38, 10])
    outcome = run(depot, name)
    assert by_hour(depot, outcome)[:4] == pytest.approx(charging_kw)
    assert outcome.bill.energy_eur - bill(depot, None, False).energy_eur == pytest.approx(cost_eur)
    assert max(by_hour(depot, outcome) + depot.load_kw[::4]) == pytest.approx(peak_kw)
    assert outcome.bill.shortfall_eur == pytest.approx(0, abs=1e-9)


def test_nothing_is_charged_where_the_substitute_car_is_cheaper():
    outcome = run(one_day([(0, 0, 16, 18)], [0.40]), "cheapest")
    assert (outcome.plan.charge_kw.sum(), outcome.bill.total_eur) == pytest.approx((0, 7.74))


def test_ceiling_interpolates_the_published_table():
    assert one_day([(0, 0, 1, 1)]).ceiling_eur_per_kwh(np.array([0.5, 0.9])) == pytest.approx([0.27, 0.20])


@pytest.mark.parametrize("name", ["uncontrolled", "cheapest", "taper", "discharge"])
def test_shortfall_is_carried_through_a_stay_without_a_whole_step(name):
    depot = one_day([(0, 0, 4, 10), (0, 9, 9, 2), (0, 20, 60, 5)])
    outcome = run(depot, name)
    assert lacks_kwh(depot, outcome.plan)[1] == pytest.approx([3.376, 5.376, 0], abs=1e-6)
    assert outcome.plan.charge_kw.sum() * 0.25 * 0.9 == pytest.approx(17)


def test_a_car_that_would_run_empty_charges_just_enough_elsewhere():
    outcome = run(one_day([(0, 0, 0, 30), (0, 20, 60, 10)]), "cheapest")
    assert outcome.plan.elsewhere_kwh == pytest.approx([0, 4])


def test_the_last_kwh_take_three_quarters_of_an_hour_under_the_taper():
    lacks = [run(one_day([(0, 0, steps, 2.4)]), "taper").bill.shortfall_eur for steps in (2, 3)]
    assert lacks[0] > 0.01
    assert lacks[1] == pytest.approx(0, abs=1e-9)


def test_spare_pv_goes_to_the_cars_and_forgoes_the_feed_in_tariff():
    pv_kw = np.where((np.arange(96) // 4 == 12), 9.0, 0.0)
    depot = one_day([(0, 0, 96, 9)], load_kw=[3], pv_kw=pv_kw)
    outcome = run(depot, "pv")
    assert outcome.bill.pv_to_cars_kwh == pytest.approx(6)
    assert outcome.bill.total_eur - bill(depot, None, True).total_eur == pytest.approx(6 * 0.126 + 4 * 0.2)


@pytest.mark.parametrize(
    ("wear", "export", "fed_kwh"), [(0.05, None, 6.624), (0.2, None, 0), (0.05, 0.01, 2)]
)
def test_cars_discharge_only_where_the_price_pays_for_losses_and_wear(wear, export, fed_kwh):
    depot = one_day([(0, 0, 96, 0)], [0.1, 0.3, 0.1], [2], wear_eur_per_kwh=wear, export_eur_per_kwh=export)
    outcome = run(depot, "discharge")
    assert outcome.plan.discharge_kw.sum() / 4 == pytest.approx(fed_kwh)
    assert outcome.plan.charge_kw.sum() / 4 == pytest.approx(fed_kwh / 0.81)


def test_discharging_keeps_the_emergency_charge_and_burns_nothing_at_negative_prices():
    depot = one_day([(0, 0, 96, 0)], [0.4] * 8 + [-0.1], min_soc=0.5, wear_eur_per_kwh=0)
    plan = run(depot, "discharge").plan
    assert lacks_kwh(depot, plan)[0].max() == pytest.approx(18, abs=1e-4)
    assert (plan.charge_kw * plan.discharge_kw).max() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["total-cost", "pv", "discharge"])
def test_the_chosen_peak_is_the_best_of_all_whole_kw(name):
    tariff = Tariff(high_demand_eur_per_kw=30, threshold_hours=0)
    depot = replace(example_depot(9, 1, 11), tariff=tariff, min_soc=0)
    depot = replace(depot, load_kw=depot.load_kw / 5, pv_kw=depot.pv_kw / 5)
    strategy, planner = STRATEGIES[name], Planner(depot)
    terms = Terms(
        tariff.retail_eur_per_kwh(depot.day_ahead_eur_per_mwh, "high"),
        pv=strategy.pv,
        discharge=strategy.discharge,
    )
    costs = [
        bill(depot, planner.plan(replace(terms, limit_kw=kw)), strategy.pv).total_eur for kw in range(30)
    ]
    assert 0 < np.argmin(costs) < 29
    assert run(depot, name).bill.total_eur == pytest.approx(min(costs))


def test_a_plan_is_billed_in_the_class_that_it_really_falls_in():
    depot = one_day([(0, 0, 96, 30)], load_kw=[20], tariff=Tariff())
    outcome = run(depot, "cheapest")
    assert (outcome.planned_class, outcome.bill.tariff_class) == ("high", "high")


def test_the_ceiling_of_one_car_is_as_good_as_any_choice_of_levels():
    prices = [0.26, 0.22, 0.205, 0.3, 0.195, 0.24, 0.23]
    depot = one_day([(0, 0, 12, 25), (0, 14, 28, 12)], prices)
    terms = Terms(depot.day_ahead_eur_per_mwh / 1000, 43)
    socs, ceilings = np.array(depot.ceiling).T
    costs = []
    for levels in product(np.interp(prices, ceilings[::-1], socs[::-1]), repeat=2):
        limits = {
            "ceiling_eur_per_kwh": depot.ceiling_eur_per_kwh(np.array(levels)),
            "least_final_lack_kwh": 36 * (1 - np.array(levels)),
        }
        if levels[0] >= 11 / 36:
            costs.append(bill(depot, Planner(depot).plan(replace(terms, **limits)), False).total_eur)
    assert run(depot, "ceiling").bill.total_eur == pytest.approx(min(costs))
    assert min(costs) > run(depot, "cheapest-limited").bill.total_eur


@pytest.fixture(scope="module")
def crowded():
    depot = replace(example_depot(4, 6), window_days=1, limit_kw=12)
    return replace(depot, load_kw=depot.load_kw / 4, day_ahead_eur_per_mwh=depot.day_ahead_eur_per_mwh - 10)


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_strategy_keeps_its_limits_across_windows(crowded, name):
    strategy, outcome, stays = STRATEGIES[name], run(crowded, name), crowded.stays
    plan, (stay, step) = outcome.plan, spans(stays.first, stays.stop)
    lack, final = lacks_kwh(crowded, plan)
    assert lack.min() > -1e-6 and lack.max() < 36 + 1e-6
    assert plan.charge_kw.max() <= 7.36 + 1e-6 and (strategy.discharge or not plan.discharge_kw.any())
    assert not strategy.limited or outcome.bill.peak_kw <= 12 + 1e-6
    if strategy.taper:
        soc_before = 1 - (lack + plan.charge_kw * 0.25 * 0.9) / 36
        assert (plan.charge_kw <= 7.36 * np.interp(soc_before, *np.array(crowded.taper).T) + 1e-6).all()
    if strategy.ceiling:
        price = crowded.tariff.retail_eur_per_kwh(crowded.day_ahead_eur_per_mwh, outcome.planned_class)[step]
        assert (price <= crowded.ceiling_eur_per_kwh(1 - final / 36)[stay] + 1e-6)[
            plan.charge_kw > 1e-6
        ].all()


@pytest.mark.parametrize("name", ["earliest-limited", "taper", "total-cost"])
def test_windows_cost_about_the_same_as_one_programme(crowded, name):
    whole = run(replace(crowded, window_days=6), name).bill.total_eur
    assert run(crowded, name).bill.total_eur == pytest.approx(whole, rel=1e-4)


def test_a_solve_that_runs_out_of_time_is_an_error(crowded):
    with pytest.raises(NotSolvedError, match="time_limit_s"):
        run(replace(crowded, time_limit_s=1e-9), "taper")
