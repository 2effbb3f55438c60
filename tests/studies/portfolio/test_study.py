import json
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.studies.portfolio import (
    Plant,
    Portfolio,
    example_portfolio,
    load_portfolio,
    study_portfolio,
    tables,
)
from firmflex.studies.portfolio.assets import reserve_limits_mw
from firmflex.studies.portfolio.model import Market
from firmflex.studies.portfolio.outlook import curve_weights, price_scenarios
from firmflex.studies.portfolio.pools import build_pools
from firmflex.studies.portfolio.single_cars import closest_fit
from firmflex.studies.programme import NotSolvedError
from firmflex.studies.stays import Stays
from firmflex.timeline import Horizon

TURBINE = Plant("turbine", "turbine", 0.5, 25.0, power_mw=10, min_power_mw=4, idle_fuel_share=0)
FILE = """start: 2025-03-30
days: 1
history_days: 2
driving_log: trips.csv
day_ahead: 50
scenarios: 1
heat_demand_mw: 4
mfrr_neg: {mean_price: 5, marginal_price: 6}
plants:
  - {id: chp, type: back_pressure, power_mw: 5, power_to_heat: 0.5, efficiency: 0.3, fuel_eur_per_mwh: 12}
"""


def small(prices, stays=((0, 0, 0, 0),), plants=(), days=1, mean=None, marginal=None, **changes):
    """Hourly prices repeat daily. Stays are (car, first hour, stop, need) of cars with 40 MWh and 10 MW."""
    horizon = Horizon(date(2025, 5, 5), days)
    whole = Horizon(horizon.first_day - timedelta(2), days + 2)
    day = np.pad(np.array(prices, float), (0, 24 - len(prices)), "edge").repeat(4)
    by_step = [
        {side: np.full(len(whole.steps), price) for side, price in (each or {}).items()}
        for each in (mean, marginal or mean)
    ]
    car, first, stop, need = map(np.array, zip(*stays, strict=True))
    cars = tuple(map(str, range(car.max() + 1)))
    fleet = Stays(cars, np.full(len(cars), 40.0), car, 4 * first, 4 * stop, need.astype(float))
    nothing = np.zeros(len(horizon.steps))
    portfolio = Portfolio(
        horizon, Market(whole, np.tile(day, days + 2), *by_step), fleet, plants, nothing, nothing
    )
    return replace(
        portfolio, **{"pools": 1, "scale": 1000, "charger_kw": 10, "gap": 0, "wear_eur_per_kwh": 0, **changes}
    )


def with_foresight(portfolio):
    return study_portfolio(portfolio, ["foresight"]).tables


def of(found, asset):
    return found["dispatch"][found["dispatch"]["asset"] == asset].reset_index()


def study_file(folder, text):
    (folder / "trips.csv").write_text("device,depart,arrive,km\na,2025-03-30 08:00,2025-03-30 12:00,50\n")
    (folder / "study.yaml").write_text(text)
    return folder / "study.yaml"


def test_a_sale_is_read_off_the_curve_as_in_the_worked_example():
    edges, volumes = np.array([30.0, 40.0]), [-10, 6]
    assert curve_weights(edges, 37.78) == pytest.approx({0: 0.222, 1: 0.778})
    sales = [
        sum(share * volumes[edge] for edge, share in curve_weights(edges, price).items())
        for price in (37.78, 0, 99)
    ]
    assert sales == pytest.approx([2.448, -10, 6])


def test_pool_headroom_matches_the_worked_example():
    power_mw, capacity_mwh = [1637 * 0.022 * 0.87], [1637 * 0.0242 * 0.87]
    pool = SimpleNamespace(
        charge_mw=power_mw, discharge_mw=power_mw, capacity_mwh=capacity_mwh, least_mwh=[0]
    )
    repaired = small([0])
    published = reserve_limits_mw(replace(repaired, hold_hours=1, efficiency=1), pool, 0, -5, 30)
    assert published["neg"] == pytest.approx([26.33218, 4.465398, 6.8930796])
    assert min(published["pos"]) == pytest.approx(6.8930796)
    assert min(reserve_limits_mw(repaired, pool, 0, -5, 30)["neg"]) == pytest.approx(1.240388)


@pytest.mark.parametrize(("min_bid_mw", "income_eur"), [(1, 90.92), (5, 0)])
def test_bids_keep_to_the_step_and_the_minimum_as_in_the_worked_example(min_bid_mw, income_eur):
    plant = replace(TURBINE, ramp_mw=4.465398)
    found = with_foresight(small([80], plants=(plant,), mean={"neg": 22.73 / 4}, min_bid_mw=min_bid_mw))
    assert found["margins"]["mfrr_neg_eur"][0] == pytest.approx(6 * income_eur)


def test_pool_accounts_match_the_published_sums():
    rows = pd.DataFrame(
        {
            "power_mw": [708, -900],
            "spot_eur": [1_329_482, -1_232_357],
            "mfrr_neg_eur": [364_235, 0],
            "mfrr_pos_eur": [24_189, 0],
            "cost_eur": 0,
        }
    )
    portfolio = small([0], scale=2790 / 40)
    row = tables.pool_row(portfolio, build_pools(portfolio)[0], rows)
    assert (row["margin_eur"], round(row["discharge_cycles"], 2)) == (485_549, 253.76)


@pytest.mark.parametrize(("price", "wear", "sold_mwh"), [(37.0, 0, 0), (37.1, 0, 10), (37.1, 0.001, 0)])
def test_energy_bought_at_30_is_sold_only_above_the_break_even(price, wear, sold_mwh):
    found = with_foresight(small([price, 30], [(0, 0, 24, 0)], wear_eur_per_kwh=wear))
    assert found["pools"]["discharged_mwh"][0] == pytest.approx(sold_mwh, abs=1e-6)


def test_a_pool_burns_no_energy_at_negative_prices():
    cars = of(with_foresight(small([-50], [(0, 0, 4, 0)])), "pool-1")[:4]
    gains = np.where(cars["power_mw"] < 0, -0.9 * cars["power_mw"], -cars["power_mw"] / 0.9)
    assert cars["stored_mwh"].tolist() == pytest.approx(40 + gains.cumsum())


def test_one_way_chargers_offer_upward_reserve_by_interrupting():
    portfolio = small([50], [(0, 0, 24, 36)], discharge_kw=0, mean={"pos": 10}, hold_hours=0.25)
    found = with_foresight(portfolio)
    cars = of(found, "pool-1")
    assert found["bids"]["awarded_mw"].sum() > 0
    assert (cars["mfrr_pos_mw"] <= -cars["power_mw"] + 1e-6).all()


def test_a_bid_above_the_marginal_price_loses_and_frees_the_plant():
    found = with_foresight(
        small([52], plants=(TURBINE,), mean={"pos": 9}, marginal={"pos": 8}, discount_bids=False)
    )
    assert (found["bids"]["power_mw"].tolist(), found["bids"]["awarded_mw"].sum()) == ([6] * 6, 0)
    assert of(found, "turbine")["power_mw"].tolist() == pytest.approx([10] * 24)
    never_won = with_foresight(small([52], plants=(TURBINE,), mean={"pos": 9}, marginal={"pos": 8}))
    assert never_won["bids"].empty


def test_minimum_times_and_start_costs_hold_across_cycles():
    plant = replace(TURBINE, min_up_hours=4, min_down_hours=3, start_eur=100)
    found = with_foresight(small([0] * 11 + [300, 45, 44, 43, 0], plants=(plant,), days=2))
    assert np.flatnonzero(of(found, "turbine")["on"] > 0.5).tolist() == [11, 12, 13, 14, 35, 36, 37, 38]
    assert found["margins"]["margin_eur"][0] == pytest.approx(2 * (2500 - 4 * (5 + 6 + 7) - 100))


def test_heat_comes_from_the_extraction_plant_or_the_boiler_by_price():
    chp = replace(TURBINE, name="chp", type="extraction", heat_mw=8, power_to_heat=0.5, power_loss=0.2)
    plants = (chp, Plant("boiler", "boiler", 0.9, 27.0, heat_mw=5))
    found = with_foresight(
        small([100] * 8 + [200] * 8 + [-50], plants=plants, heat_demand_mw=np.full(96, 5.0))
    )
    assert of(found, "chp")[["power_mw", "heat_mw"]][::8].to_numpy().ravel() == pytest.approx(
        [9, 5, 10, 0, 0, 0]
    )


def test_scenarios_have_the_forecast_as_their_mean_and_two_extremes():
    portfolio = example_portfolio(scenarios=15)
    fan, (mean,) = (
        price_scenarios(portfolio, "scenarios", range(48)),
        price_scenarios(portfolio, "mean", range(48)).prices,
    )
    assert (len(fan.prices), fan.probabilities.sum()) == (17, pytest.approx(1))
    assert fan.probabilities @ fan.prices == pytest.approx(mean)
    assert (fan.prices[-2] < mean).all() and (fan.prices[-1] > mean).all()


def test_bids_do_not_change_with_prices_that_are_not_yet_known():
    portfolio = small([40] * 12 + [60], plants=(TURBINE,), mean={"pos": 9}, scenarios=2)
    prices = portfolio.market.day_ahead_eur_per_mwh + np.random.default_rng(0).normal(0, 20, 288)
    found = []
    for factor in (1, 3):
        later = np.where(np.arange(288) >= 192, factor, 1)
        tenders = {"pos": portfolio.market.mean_price["pos"] * later}
        market = Market(portfolio.market.horizon, prices * later, tenders, tenders)
        found.append(study_portfolio(replace(portfolio, market=market), ["scenarios"]).tables)
    assert found[0]["curves"].equals(found[1]["curves"]) and found[0]["bids"].equals(found[1]["bids"])
    assert not found[0]["positions"]["sold_mw"].equals(found[1]["positions"]["sold_mw"])


def test_cars_are_pooled_by_their_habits():
    portfolio = example_portfolio(days=14)
    habits = [
        {portfolio.stays.cars[car].partition("-")[0] for car in pool.cars} for pool in build_pools(portfolio)
    ]
    assert habits == [{"commuter"}, {"errand"}, {"courier"}]


def test_the_check_finds_energy_that_only_moves_between_cars():
    # The early car must charge before hour 4, though the sum of both could wait.
    portfolio = small([0], [(0, 0, 4, 18), (1, 0, 24, 18)], discharge_kw=0)
    (pool,), plan = build_pools(portfolio), np.zeros(24)
    plan[:2] = -20
    assert closest_fit(portfolio, pool, plan, {}).power_mw == pytest.approx(0, abs=1e-7)
    assert abs(closest_fit(portfolio, pool, np.roll(plan, 3), {}).power_mw).sum() == pytest.approx(20)
    lacking = closest_fit(portfolio, pool, plan, {"neg": np.full(24, 5.0)}).reserve_mw["neg"]
    assert lacking[:2] == pytest.approx([5, 5])


def test_a_day_of_23_hours_is_read_and_played(tmp_path):
    results = study_portfolio(study_file(tmp_path, FILE))
    chp = of(results.tables, "chp")
    assert chp["power_mw"].tolist() == pytest.approx([2] * 23 * 3)
    assert results.figures["margins"]["scenarios"]["mfrr_neg_eur"] == pytest.approx(23 * 2 * 5)
    assert results.figures["fits_single_cars"]


def test_a_solve_without_a_solution_in_time_is_an_error():
    with pytest.raises(NotSolvedError, match="time_limit_s"):
        study_portfolio(replace(example_portfolio(days=1), time_limit_s=1e-9), ["mean"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heat_demand_mw: 4", "heat_demand_mw: 11", "at most 10 MW"),
        ("power_to_heat: 0.5, ", "", "power_to_heat is missing"),
        ("power_mw: 5", "power_mw: 5, min_power_mw: 6", "above power_mw"),
        ("back_pressure", "boiler", "does not apply"),
        ("id: chp", "id: pool-1", "already used"),
        (", marginal_price: 6", "", "marginal_price is missing"),
    ],
)
def test_bad_input_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_portfolio(study_file(tmp_path, FILE.replace(old, new)))


@pytest.mark.slow
def test_in_the_example_both_foresight_and_scenarios_pay(tmp_path):
    assert main(["study", "portfolio", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert min(summary["value_of_foresight_eur"], summary["value_of_scenarios_eur"]) > summary["gap_eur"]
    positions, curves = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("positions", "curves"))
    assert positions[["reserve_missing_mw", "heat_missing_mw"]].abs().max().max() < 1e-4
    assert curves.groupby(["view", "time"])["sold_mw"].is_monotonic_increasing.all()
    assert "<svg" in (tmp_path / "report.html").read_text()
