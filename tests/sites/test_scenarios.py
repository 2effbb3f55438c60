import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

import firmflex
from firmflex.containers.scenario_bytes import fingerprint, pack, unpack
from firmflex.files.schema import schema_text
from firmflex.sites.replay import excess
from firmflex.studies.compare import compare
from firmflex.studies.flex import flex

ROOT = Path(__file__).parents[2]
STREET = ROOT / "examples/street/scenario.yaml"


@pytest.fixture
def edited(tmp_path):
    def load(old, new):
        path = shutil.copytree(STREET.parent, tmp_path / "street", dirs_exist_ok=True) / STREET.name
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))
        return firmflex.load_scenario(path)

    return load


def only_sites():
    scenario = firmflex.load_scenario(STREET)
    return replace(scenario, devices=[device for device in scenario.devices if device.site])


def by_device(table):
    return table.pivot_table(index="time", columns="device", values="power_kw", aggfunc="sum", observed=True)


@pytest.mark.parametrize("scenario", [lambda: STREET, only_sites])
def test_pool_gives_every_device_a_row_and_shares_that_add_up(scenario):
    results = firmflex.pool(scenario(), "afrr_neg", "12:00")
    shares_kw = by_device(results.reservations)
    assert {"roof", "boiler", "washer"} <= set(results.schedules.device) and "roof" in shares_kw
    assert results.summary["power_kw"] > 1 and results.summary["sites"] == 2
    np.testing.assert_allclose(shares_kw.sum(axis=1), np.full(16, results.summary["power_kw"]), atol=1e-4)


@pytest.mark.slow
def test_run_delivers_in_full_within_every_limit_of_its_sites():
    scenario = only_sites()
    results = firmflex.run(scenario)
    assert results.summary["delivered_mwh"] == results.summary["requested_mwh"] > 0
    assert results.settlement.amount_eur.sum() == pytest.approx(results.summary["profit_eur"])
    dispatch_kw, house = (
        by_device(results.dispatch),
        scenario.portfolio().plans(scenario.day_ahead_eur_per_mwh)[0],
    )
    assert dispatch_kw.sum(axis=1).between(-20 - 1e-4, 12 + 1e-4).all() and not dispatch_kw.boiler.any()
    house_kw = dispatch_kw[[unit.id for unit in house.site.units]].to_numpy().T
    assert np.abs(house_kw - house.power_kw).max() > 0.1
    assert max(by.max() for by in excess(house.site, house_kw).values()) < 1e-4


@pytest.mark.slow
def test_run_is_the_same_with_a_feeders_sites_in_different_processes():
    assert firmflex.run(STREET, containers=2).dispatch.equals(firmflex.run(STREET).dispatch)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [lambda: STREET, only_sites])
def test_compare_and_flex_take_a_site_as_one_firm_device(scenario, tmp_path):
    compared, plans = compare(scenario(), ["firm", "power-node"]), flex(scenario())
    offers, broken = compared.tables["replay"].set_index("type").loc["site", ["offers", "broken"]]
    assert offers > 10 and broken == 0
    assert plans.tables["metrics"].groupby("device").max_power_kw.max()[["house", "flats"]].min() > 0


def test_scenario_with_sites_reaches_another_process_unchanged():
    scenario = firmflex.load_scenario(STREET)
    assert fingerprint(unpack(pack(scenario))) == fingerprint(scenario)


def test_curve_gives_a_value_for_each_temperature():
    series = firmflex.load_scenario(STREET).series
    assert series["pump_cop"][series["outdoor"] == -2] == pytest.approx(2.5 + 0.4 * 5 / 9)


def test_black_box_reads_its_examples_from_a_file(edited):
    scenario = edited("type: wind, peak_kw: 10, wind_m_per_s: wind", "type: black_box, examples: series.csv")
    assert [plan.shape for plan in unpack(pack(scenario)).devices[-1].running.examples] == [(96,)] * 7


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("on_off: true", "on_off: maybe", "line 30: on_off is 'maybe'"),
        ("1x1 0.5x1.8", "1x1 0.5", "modes is '1x1 0.5'"),
        ('"18:00"', "evening", "deadline is 'evening'"),
        ("inverter_kva: 8", "min_power_kw: 1", "type pv has no key min_power_kw"),
        ("site: flats, type: load", "site: flat, type: load", "'flat' is not among the sites"),
        ("feeder: street", "feeder: road", "the feeder 'road' is unknown"),
        ("heat_store_kwh: 20", "heat_store_kwh: heat", "cannot vary in time"),
        ("levy_eur_per_mwh", "levy", "the key 'levy' is unknown"),
        ("at: [-7, 2, 7]", "at: [2, -7, 7]", "which must rise"),
        ("of: outdoor", "of: outside", "'outside', which is neither a number nor a series"),
    ],
)
def test_bad_site_input_is_named(edited, old, new, words):
    with pytest.raises(firmflex.InputError, match=re.escape(words)):
        edited(old, new)


def test_schema_accepts_the_example():
    assert "Infinity" not in schema_text() and "NaN" not in schema_text()
    jsonschema.validate(
        json.loads(json.dumps(yaml.safe_load(STREET.read_text()), default=str)), json.loads(schema_text())
    )
