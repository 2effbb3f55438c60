import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firmflex import InputError, demo_scenario
from firmflex.cli import main
from firmflex.studies.market import BiddingRules, study_market
from firmflex.studies.market.cast import cast, forward_curve
from firmflex.studies.market.changes import changed
from firmflex.studies.market.example import FIRST_DAY, example_system
from firmflex.studies.market.session import Session, play_in_process

SYSTEM = example_system(days=2)


@pytest.fixture(scope="module")
def base():
    return study_market(SYSTEM)


def mean_price(results):
    return results.summary["mean_price_eur_per_mwh"]


@pytest.mark.parametrize(
    "rules", [BiddingRules(), BiddingRules(redispatch=False), BiddingRules(linear_ramps=True)]
)
def test_power_balances_in_every_step(rules):
    dispatch = study_market(SYSTEM, rules=rules).tables["dispatch"]
    assert dispatch.drop(columns="time").sum(axis=1).abs().max() < 1e-4


def test_the_example_meets_load_heat_and_reserve(base):
    assert base.warnings == []
    assert base.tables["reserve"]["pos_called_mw"].to_numpy() == pytest.approx(SYSTEM.reserve.pos_called_mw)
    assert (base.tables["units"].groupby("kind")["energy_mwh"].sum()[["lignite", "pumped storage"]] > 0).all()


def test_owners_apart_make_the_same_prices_and_stores_keep_their_limits(base):
    system = replace(SYSTEM, plants=SYSTEM.plants.by_owner())
    members = cast(system, BiddingRules(), forward_curve(system, BiddingRules()), by_owner=True)
    session = Session(system, BiddingRules(), len(members.participants), members.thermal)
    contents = []
    stores = members.participants[members.thermal :]
    play_in_process(
        session.play(lambda *_: contents.extend(x.content_mwh[0] for x in stores)), members.participants
    )
    assert members.thermal == 3
    assert session.records.price.tolist() == base.tables["prices"]["value"].tolist()
    assert min(contents) > -1e-6


def test_retiring_plants_raises_the_price_and_new_ones_lower_it_again(base):
    retired = study_market(SYSTEM, retire_mw={"lignite": 7000})
    rebuilt = study_market(SYSTEM, retire_mw={"lignite": 7000}, add_mw={"Natural Gas": 8000})
    assert mean_price(base) < mean_price(rebuilt) < mean_price(retired)
    assert retired.summary["unserved_mwh"] > rebuilt.summary["unserved_mwh"]
    assert any(warning.startswith("Load is not met") for warning in retired.warnings)


def test_the_least_efficient_plants_retire_first_and_the_last_is_cut_to_size():
    plants = changed(SYSTEM, retire_mw={"lignite": 1000}, add_mw={"oil": 900}).plants
    assert plants.max_mw[plants.fuel == "lignite"].tolist() == [800] * 7 + [600]
    assert (plants.max_mw[-2:].tolist(), plants.min_mw[-2:].tolist()) == ([800, 100], [200, 25])


def test_more_wind_and_sun_lower_the_price_and_are_curtailed(base):
    results = study_market(SYSTEM, wind_and_solar=3)
    assert mean_price(results) < mean_price(base)
    assert results.summary["curtailed_mwh"] > base.summary["curtailed_mwh"]


def test_a_pool_raises_the_price_where_it_buys_and_lowers_it_where_it_sells(base):
    results = study_market(SYSTEM, pool=demo_scenario(20, start=FIRST_DAY), pool_copies=3000)
    pool_mw = results.tables["dispatch"]["pool_mw"]
    moved = results.tables["prices"]["value"] - base.tables["prices"]["value"]
    assert moved[pool_mw < -100].mean() > 0 > moved[pool_mw > 100].mean()
    assert not pool_mw[96:].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"retire_mw": {"lignit": 1}}, "Perhaps you mean 'lignite'"),
        ({"retire_mw": {"lignite": 9000}}, "Give 0 to 7200 MW"),
        ({"add_mw": {"oil": float("nan")}}, "oil is nan"),
        ({"wind_and_solar": -1}, "a factor of 0 or more"),
        ({"start": "soon"}, "'soon' is not a day"),
        ({"pool_copies": 2}, "no pool"),
        ({"pool": demo_scenario(1, start=date(2024, 1, 1))}, "it runs from 2024-01-01"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        study_market(SYSTEM, **options)


def test_real_prices_are_compared_and_change_nothing(base, tmp_path):
    prices = base.tables["prices"]
    prices.assign(value=prices["value"] + 2)[:96].to_csv(tmp_path / "real.csv", index=False)
    results = study_market(SYSTEM, compare=tmp_path / "real.csv")
    errors = results.summary["errors"][0]
    assert (errors["hours"], errors["mae_eur_per_mwh"], errors["correlation"]) == (24, 2, 1)
    assert results.tables["prices"].equals(prices)


def test_the_command_runs_its_example_across_a_clock_change(tmp_path):
    assert main(["study", "market", "--start", "2025-10-23", "--out", str(tmp_path)]) == 0
    prices = pd.read_csv(tmp_path / "prices.csv")
    assert (list(prices), len(prices)) == (["time", "value"], 7 * 96 + 4)
    assert json.loads((tmp_path / "summary.json").read_text())["format"] == 1
    assert (tmp_path / "report.html").read_text().count("<figure") == 7


@pytest.mark.slow
def test_2019_beats_the_plain_merit_order_in_both_halves(shared):
    real = shared / "data/smard/Gro_handelspreise_201901010000_202001312359_Stunde.csv"
    errors = study_market(shared / "data/system_2019", "2019-01-01", compare=real).tables["errors"]
    assert errors["hours"].tolist() == [8760, 4343, 4417]
    assert np.all(errors["mae_eur_per_mwh"] < 7.84)
    assert errors["correlation"][0] > 0.78
