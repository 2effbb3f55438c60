from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.studies.procurement import (
    Procurement,
    example_procurement,
    load_procurement,
    model,
    study_procurement,
)
from firmflex.studies.procurement.model import Need, Unit
from firmflex.studies.procurement.purchase import Buyer
from firmflex.studies.procurement.rules import german_energy_price, period_edges, swiss_energy_price
from firmflex.timeline import Horizon

ONE = np.ones(96)
FILE = """start: 2025-05-05
days: 1
rules: swiss
day_ahead: 50
neg: {demand_mw: 100, called_mw: 10, mean_price: 8, marginal_price: 12}
units:
  - {id: store, type: cold_store, power_mw: 2, tariff: 195}
"""


def saving(unit, called_mw, premium=0.0, **changes):
    """On a day with a demand of 100 MW, at 10 a MW and hour and 60 a MWh."""
    need = Need(100 * ONE, called_mw * ONE, {"mean": 10 * ONE}, 60 * ONE)
    buyer = Buyer(Procurement(Horizon(date(2025, 5, 5)), "swiss", {"pos": need}, (unit,), **changes), "pos")
    return buyer.buy([], "mean").cost - buyer.buy([unit], "mean", premium).cost


def study_file(folder, text):
    (folder / "study.yaml").write_text(text)
    return folder / "study.yaml"


def test_unit_prices_match_the_published_table():
    prices = [
        model.cold_store("", ONE, 195 * ONE),
        model.battery("", ONE, 195 * ONE),
        model.battery("", ONE, 163 * ONE),
        model.load("", ONE, 236.8 * ONE),
        model.heat_pump("", ONE, 178 * ONE),
    ]
    assert [round(unit.price[0], 2) for unit in prices] == [19.5, 23.52, 21.63, 23.68, 17.8]


def test_a_heat_pump_moves_part_of_the_way_to_its_extremes():
    unit = model.heat_pump("", np.array([0.2, 0.6, 1.0]), np.ones(3))
    assert [*unit.power_mw["pos"], *unit.power_mw["neg"]] == pytest.approx([0, 0.06, 0.12, 0.12, 0.06, 0])


def test_a_constant_unit_is_called_in_proportion_to_its_own_reserve():
    unit = model.cold_store("store", ONE, 195 * ONE)
    assert saving(unit, 20) == pytest.approx(24 * (10 + 0.2 * (60 - 19.5)))
    assert saving(unit, 20, premium=30) == pytest.approx(24 * (10 + 0.2 * (60 - 49.5)))
    assert saving(unit, 20, premium=500) == pytest.approx(0, abs=1e-6)


def test_a_varying_unit_spares_more_reserve_with_hindsight_than_for_a_full_call():
    unit = Unit("load", False, {"pos": ONE}, 20 * ONE)
    assert saving(unit, 20) == pytest.approx(24 * (5 * 10 + 40))
    assert saving(unit, 20, cover_full_call=True) == pytest.approx(24 * (10 + 40))
    assert saving(unit, 0) == pytest.approx(24 * 10)


@pytest.mark.parametrize("direction", ["pos", "neg"])
def test_the_programme_equals_a_direct_search_over_the_reserve_bought(direction):
    study = example_procurement(days=3)
    need, unit = study.needs[direction], study.units[4]
    share, demand_mw = need.called_mw / need.demand_mw, need.demand_mw[0]

    def cost(held_mw):
        cheaper = unit.price < need.energy_price
        unit_mw = np.where(
            cheaper, np.minimum(unit.power_mw[direction], need.called_mw), share * (demand_mw - held_mw)
        )
        energy = unit_mw @ unit.price + (need.called_mw - unit_mw) @ need.energy_price
        return (held_mw * need.capacity_price["mean"].sum() + energy) / 4

    least_mw = demand_mw - (unit.power_mw[direction][share > 0] / share[share > 0]).min()
    best = min(cost(least_mw), minimize_scalar(cost, bounds=(least_mw, demand_mw)).fun)
    assert Buyer(study, direction).buy([unit], "mean").cost == pytest.approx(best, abs=1e-3)


def test_swiss_energy_prices_are_bounded_by_each_weeks_base_price():
    sunday_and_monday, spot = Horizon(date(2025, 5, 4), 2), np.repeat([20.0, 80.0, 100.0, 100.0], 48)
    assert swiss_energy_price(sunday_and_monday, spot, "pos")[::48] == pytest.approx([50, 96, 120, 120])
    assert swiss_energy_price(sunday_and_monday, spot, "neg")[::48] == pytest.approx([-16, -50, -80, -80])


def test_german_energy_is_priced_at_the_dearest_bid_called():
    orders = {0: (np.array([90.0, 50.0]), np.array([10.0, 10.0])), -5: (np.array([70.0]), np.array([99.0]))}
    assert german_energy_price(orders, np.array([10.0, 5.0, 15.0])).tolist() == [50, 60, 80]


def test_german_blocks_follow_the_clock_change():
    assert np.diff(period_edges(Horizon(date(2024, 10, 27)), "german")).tolist() == [20, 16, 16, 16, 16, 16]


def test_the_provider_pays_for_downward_energy(tmp_path):
    swiss = study_procurement(study_file(tmp_path, FILE)).summary
    assert swiss["cost_without"] == {"mean": 24 * (800 - 400), "highest": 24 * (1200 - 400)}
    assert swiss["savings"]["store"]["mean"] == pytest.approx(24 * 2 * (8 - 0.1 * (40 + 19.5)))
    given = load_procurement(study_file(tmp_path, FILE.replace("mean_price", "energy_price: 7, mean_price")))
    assert set(given.needs["neg"].energy_price) == {-7}


def test_calls_above_the_demand_are_cut_with_a_warning(tmp_path):
    results = study_procurement(study_file(tmp_path, FILE.replace("called_mw: 10", "called_mw: 150")))
    assert "96 calls exceed the demand" in results.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("swiss", "french", "german"),
        ("swiss", "german", "energy_bids is missing"),
        ("id: store", "id: all", "already used"),
        ("tariff: 195", "tariff: 195, wear: 3", "wear does not apply"),
        ("demand_mw: 100, ", "", "demand_mw is missing"),
        ("days: 1", "days: 1\npremiums: [10, much]", "much"),
    ],
)
def test_bad_input_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        study_procurement(study_file(tmp_path, FILE.replace(old, new)))


def test_savings_rise_with_the_bids_and_fall_with_the_premium():
    results = study_procurement(replace(example_procurement(days=2), premiums=(50,)))
    by_premium = results.figures["savings_by_premium"]
    assert 0 < by_premium[50]["mean"] < by_premium[0]["mean"] < by_premium[0]["highest"]
    assert results.tables["savings"]["saving"].min() > -1e-6


@pytest.mark.slow
def test_the_example_runs_as_a_command(tmp_path):
    assert main(["study", "procurement", "--out", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "savings.csv")["units"].nunique() == 10
    assert "<svg" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_german_calls_of_autumn_2024_are_all_met(shared, tmp_path):
    tenders = shared / "data" / "regelleistung"
    months = [
        str(shared / "data" / "activation" / f"aFRR_activated_15min_2024-{month}.csv")
        for month in ("09", "10")
    ]
    text = f"""start: 2024-09-01
days: 61
rules: german
results: {tenders / "RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-12-31.xlsx"}
energy_bids: {tenders / "aFRR_energy_bids_2024-09-01_cut.xlsx"}
activation: {months}
pos: {{demand_mw: 2500}}
premiums: []
units: [{{id: battery, type: battery, power_mw: 1, tariff: 195}}]
"""
    results = study_procurement(study_file(tmp_path, text))
    called_mw = pd.concat(pd.read_csv(month, sep=";", decimal=",") for month in months)[
        "Deutschland (Positiv)"
    ]
    calls = results.tables["calls"]
    assert (calls["conventional_mw"] + calls["battery_mw"]).tolist() == pytest.approx(
        called_mw.tolist(), abs=1e-5
    )
    assert (
        results.figures["savings"]["battery"]["highest"] > results.figures["savings"]["battery"]["mean"] > 0
    )
