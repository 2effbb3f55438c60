"""`pool` and `run` under the published models."""

import json
from dataclasses import replace

import pytest

import firmflex
from firmflex.cli import main
from firmflex.devices.fleet import build_fleet
from firmflex.files.scenario_writer import write_scenario
from tests.fleets import battery, car, heat_pump, market, random_scenario, scenario_of

MIX = "heat_pump=dfo,ev=flexoffer,chp=firm,opentumflex"


def test_pool_marks_a_published_models_product_as_not_firm(tmp_path, capsys):
    path, out = write_scenario(scenario_of([battery(), heat_pump()]), tmp_path), tmp_path / "out"
    command = ["pool", str(path), "--product", "afrr_neg", "--start", "12:00", "--out", str(out)]
    assert main([*command, "--model", "heat_pump=dfo"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["model"], summary["firm"]) == ("heat_pump=dfo,firm", False)
    assert summary["power_kw"] > 2.5
    assert "not firm" in capsys.readouterr().err
    assert (out / "bids.csv").read_text().rstrip().endswith(",not firm")


def test_published_model_that_no_device_uses_leaves_the_pool_firm():
    results = firmflex.pool(scenario_of([battery()]), "afrr_neg", "12:00", model="ev=dfo")
    assert results.summary["firm"] is True
    assert results.bids.firmness.tolist() == ["firm"]


def test_run_refuses_an_unknown_model_before_it_starts():
    with pytest.raises(firmflex.InputError, match="'best' is unknown"):
        firmflex.run(scenario_of([battery()]), model="best")


@pytest.mark.slow
def test_power_nodes_sell_cars_that_are_not_plugged_in():
    cars = [replace(car(0, 1, 0.5, 0.5), id=f"car {number}") for number in range(100)]
    scenario = scenario_of(cars, market("afrr_neg", price=200, activation=1))
    calls = firmflex.run(scenario, model="power-node").activations
    assert calls.requested_kw[1:].abs().min() >= 10
    assert not calls.delivered_kw[1:].any()


def test_devices_fall_short_of_a_published_plan_and_keep_their_limits():
    scenario = random_scenario(1, count=36)
    markets = {
        name: replace(terms, min_bid_kw=0.1, bid_step_kw=0.1) for name, terms in scenario.markets.items()
    }
    results = firmflex.run(replace(scenario, markets=markets), model=MIX)
    dispatch = results.dispatch.pivot(index="device", columns="time", values="power_kw")
    stores = build_fleet(scenario.devices, scenario.series, scenario.horizon).stores
    assert stores.excess(dispatch.loc[[device.id for device in scenario.devices]].to_numpy()).max() < 1e-3
    assert results.summary["firm"] is False
    assert set(results.bids.firmness) == {"not firm"}
    assert results.summary["delivered_mwh"] > 0
    assert results.summary["largest_deviation_kw"] > 0.1
