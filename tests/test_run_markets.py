"""Whole runs with the energy markets, recordings and forecasts that a scenario file may add."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import yaml

import firmflex
from firmflex.errors import InputError
from firmflex.files.scenario_writer import write_scenario
from firmflex.market.forecast import PriceForecast
from firmflex.scenario import Forecasts
from tests.fleets import DAY, battery, market, random_scenario, scenario_of
from tests.test_run import assert_delivered

BATTERY = {"type": "battery", "power_kw": 1000, "capacity_kwh": 10_000, "efficiency": 0.95, "soc": 0.5}
FIRST_BLOCK = {"capacity_price": "first_block", "expected_activation": 0.05}


def table(path, first, seconds=900, **columns):
    rows = zip(*columns.values(), strict=True)
    lines = [
        ",".join([(first + timedelta(seconds=seconds * n)).isoformat(), *map(str, row)])
        for n, row in enumerate(rows)
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *lines]))
    return path.name


@pytest.fixture
def load(tmp_path):
    def load(start="2025-05-01", prices=(50,) * 96, **keys):
        first = datetime.fromisoformat(start).replace(tzinfo=UTC)
        spec = {
            "start": start,
            "timezone": "UTC",
            "day_ahead": table(
                tmp_path / "prices.csv", first - timedelta(len(prices) // 96 - 1), value=prices
            ),
            "series": table(
                tmp_path / "series.csv",
                first,
                first_block=[50] * 16 + [0] * 80,
                one=[1] * 96,
                half=[0.5] * 96,
            ),
            "devices": [{"id": "b", **BATTERY, "final_soc": 0.1, "wear_eur_per_mwh": 60}],
        }
        (tmp_path / "scenario.yaml").write_text(yaml.safe_dump(spec | keys))
        return firmflex.load_scenario(tmp_path / "scenario.yaml")

    return load


MAY = datetime(2025, 5, 1, tzinfo=UTC)


def first_block(results):
    return results.activations.head(16)


@pytest.mark.parametrize(("marginal", "requested_kw"), [(400, 1000), (51, 0)])
def test_energy_bid_is_called_only_when_the_marginal_price_covers_its_cost(load, marginal, requested_kw):
    results = firmflex.run(load(markets={"afrr_pos": FIRST_BLOCK | {"marginal_energy_price": marginal}}))
    assert first_block(results).delivered_kw.tolist() == [requested_kw] * 16
    assert results.summary["items_eur"].get("afrr_pos_energy", 0) == requested_kw / 1000 * 4 * marginal


def test_downward_energy_is_called_from_whoever_pays_most(load, tmp_path):
    (tmp_path / "others.csv").write_text("id,power_mw,price\nlast,100,-80\nfirst,10,30\n")
    energy = {"energy_bids": "others.csv", "energy_demand_mw": 10.25, "energy_bid_price": 20}
    results = firmflex.run(load(markets={"mfrr_neg": FIRST_BLOCK | energy}))
    assert set(first_block(results).delivered_kw) == {250}
    assert set(results.activations.requested_kw) == {250}
    assert results.summary["items_eur"]["mfrr_neg_energy"] == pytest.approx(
        -20 * results.summary["delivered_mwh"]
    )


def test_price_files_and_a_thin_order_book_set_what_recovery_and_imbalance_cost(load, tmp_path):
    files = {
        key: table(tmp_path / f"{key}.csv", MAY, value=[price] * 96)
        for key, price in (("intraday", 70), ("imbalance", 500))
    }
    scenario = load(
        devices=[{"id": "b", **BATTERY, "efficiency": 1, "wear_eur_per_mwh": 10}],
        markets={"afrr_pos": FIRST_BLOCK | {"activation": 1}},
        rules={"intraday_depth_kw": 400, "intraday_level_gap": 40},
        joint_planning=False,
        **files,
    )
    results = firmflex.run(scenario)
    # Two levels lie within the imbalance spread, so 200 of every 1,000 kW stay open.
    assert results.trades[["power_kw", "price_eur_per_mwh"]].to_numpy().tolist() == [[-800, 90]] * 16
    assert results.summary["items_eur"]["imbalance"] == -0.2 * 4 * 500


def test_swings_within_a_step_cost_losses_and_wear(load, tmp_path):
    frequency = table(tmp_path / "f.csv", MAY, 30, value=[49.8, 50.2] * 1440)
    devices = [{"id": "b", **BATTERY, "wear_eur_per_mwh": 10}]
    results = firmflex.run(load(devices=devices, markets={"fcr": FIRST_BLOCK | {"frequency": frequency}}))
    assert not results.activations.requested_kw.any() and results.summary["shortfall_mwh"] == 0
    hours = len(results.activations) / 4
    assert results.summary["items_eur"]["fuel_and_wear"] == -10 * hours / 2
    assert results.dispatch.power_kw.sum() / 4 == pytest.approx(-hours * 500 * (1 / 0.95 - 0.95) / 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "timezone", "key", "files", "products"),
    [
        ("2025-03-24", "UTC", "frequency", "frequency/*", ["fcr"]),
        ("2025-05-01", "Europe/Berlin", "setpoint", "activation/aFRR_setpoint*", ["afrr_pos", "afrr_neg"]),
    ],
)
def test_real_days_replay_without_shortfall(load, shared, tmp_path, start, timezone, key, files, products):
    paths = sorted(map(str, (shared / "data").glob(files)))
    terms = {"capacity_price": 50, "min_bid_kw": 10, "bid_step_kw": 10, key: paths}
    prices = table(tmp_path / "p.csv", datetime.fromisoformat(start) - timedelta(1), value=[50] * 288)
    devices = [{"id": f"b{n}", **BATTERY, "capacity_kwh": 2000 * n, "final_soc": 0.2} for n in (1, 2, 3)]
    markets = dict.fromkeys(products, terms)
    scenario = load(start, timezone=timezone, day_ahead=prices, series=None, devices=devices, markets=markets)
    summary = firmflex.run(scenario).summary
    assert summary["requested_mwh"] > 0.01
    assert (summary["shortfall_mwh"], summary["tracking_error_kw"], summary["devices_beyond_limits"]) == (
        0,
        0,
        0,
    )


def test_bid_curve_follows_the_price_and_the_auction_trades_the_rest(load):
    history = np.repeat(np.random.default_rng(0).normal(60, 60, 24 * 9), 4).tolist()
    results = firmflex.run(load(prices=history, forecasts={"day_ahead": "previous_day"}))
    trades = results.trades
    assert set(trades.market) >= {"day_ahead", "intraday_auction"}
    position_kw = trades.groupby("time").power_kw.sum().reindex(results.dispatch.time, fill_value=0)
    assert np.abs(position_kw.to_numpy() - results.dispatch.power_kw).max() <= 50.001
    sold = [
        firmflex.run(load(prices=history[:-96] + [price] * 96, forecasts={"day_ahead": "previous_day"}))
        .trades.query("market == 'day_ahead'")
        .power_kw.sum()
        for price in (-500, 900)
    ]
    assert sold[0] < 0 < sold[1]


@pytest.mark.slow
def test_replanning_for_cleared_prices_keeps_every_promise(audit, tmp_path):
    known = random_scenario(4, replace(DAY, day_count=2), devices_per_agent=10, agents_per_sub_aggregator=2)
    forecast = PriceForecast(np.random.default_rng(0).normal(5, 4, 96 * 6))
    results = firmflex.run(replace(known, forecasts=Forecasts(forecast)))
    assert_delivered(results, known)
    results.write(tmp_path / "results")
    checked = audit(write_scenario(known, tmp_path), tmp_path / "results")
    assert checked.returncode == 0, checked.stdout


def test_grid_operator_gets_working_points_ahead_and_energy_by_balancing_group(load):
    scenario = load(
        devices=[
            {"id": name, "type": "pv", "peak_kw": 1000, "profile": sun}
            for name, sun in (("dull", "half"), ("fair", 1))
        ],
        markets={"afrr_neg": FIRST_BLOCK | {"activation": 1, "bid_step_kw": 2000}},
        forecasts={"series": {"half": "one"}},
        balancing_groups=[{"device": "dull", "balancing_group": "north"}],
    )
    results = firmflex.run(scenario)
    assert results.dispatch.query("device == 'dull'").power_kw.max() <= 500
    energy = results.activated_energy.groupby("balancing_group").requested_kwh.sum()
    assert energy.to_dict() == dict.fromkeys(["north", "pool"], results.activations.requested_kw.sum() / -8)
    points = results.working_points
    assert points.power_kw.tolist() == [2000] * 96
    assert set(points.time - points.reported_at) == {timedelta(minutes=30)}


@pytest.mark.parametrize("by_second", [False, True])
def test_car_that_leaves_early_falls_short_and_pays_for_it(load, tmp_path, by_second):
    signal = (
        {"setpoint": table(tmp_path / "s.csv", MAY, 60, value=[-2000] * 1440)}
        if by_second
        else {"activation": 1}
    )
    stay = {"device": "car", "arrive": "2025-05-01 00:00", "soc": 0.1, "target_soc": 0.1}
    scenario = load(
        devices=[{"id": "car", "type": "ev", "power_kw": 1000, "capacity_kwh": 10_000, "efficiency": 1}],
        ev_sessions=[stay | {"leave": "2025-05-01 03:00"}],
        forecasts={"ev_sessions": [stay | {"leave": "2025-05-01 04:00"}]},
        markets={"afrr_neg": FIRST_BLOCK | signal},
    )
    results = firmflex.run(scenario)
    assert results.activations.shortfall_kwh.tolist() == [0] * 12 + [250] * 4
    assert results.summary["tracking_error_kw"] == 500
    paid = results.settlement.query("device == 'car'").set_index("item").amount_eur
    assert paid["afrr_neg_shortfall"] == -50


@pytest.mark.slow
def test_generated_weather_and_departures_change_delivery_but_no_bid(tmp_path):
    path = write_scenario(firmflex.demo_scenario(60), tmp_path)
    spec = yaml.safe_load(path.read_text())
    for terms in spec["markets"].values():
        terms |= {"min_bid_kw": 10, "bid_step_kw": 10}
    errors = {"sun": {"relative_error": 0.3}, "outdoor": {"error": 3}}
    path.write_text(yaml.safe_dump(spec | {"forecasts": {"series": errors, "departure_error_minutes": 90}}))
    scenario = firmflex.load_scenario(path)
    darker = replace(scenario, series={**scenario.series, "sun": scenario.series["sun"] / 4})
    usual, dark = firmflex.run(scenario), firmflex.run(darker)
    assert len(usual.bids) and usual.bids.equals(dark.bids)
    assert dark.summary["items_eur"]["imbalance"] < usual.summary["items_eur"]["imbalance"]


def test_reserve_bids_do_not_see_the_days_prices(load):
    def bids(today):
        terms = {"capacity_price": 30, "min_bid_kw": 10, "bid_step_kw": 10}
        prices = [20, 80] * 48 + today
        return firmflex.run(
            load(prices=prices, forecasts={"day_ahead": "previous_day"}, markets={"afrr_neg": terms})
        ).bids

    calm = bids([50] * 96)
    assert len(calm) and calm.equals(bids([900, -300] * 48))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"forecasts": {"day_ahead": "previous_week"}}, "needs all prices from 2025-04-24"),
        ({"forecasts": {"series": {"one": "half"}}}, "no device uses"),
        ({"rules": {"day_ahead_gate": "12:07"}}, "quarter hour"),
        ({"rules": {"day_ahead_gate": "16:00"}}, "beyond ida1_gate"),
        ({"rules": {"intraday_gate_minutes": 60}}, "recovery_lead_minutes"),
        ({"markets": {"fcr": {"capacity_price": 1, "gate": "06:00"}}}, "before the day is planned"),
        ({"markets": {"fcr": {"capacity_price": 1, "frequency": "prices.csv", "activation": 1}}}, "both"),
        ({"markets": {"afrr_pos": {"capacity_price": 1, "energy_demand_mw": 5}}}, "no effect alone"),
        ({"balancing_groups": [{"device": "x", "balancing_group": "north"}]}, "no device 'x'"),
    ],
)
def test_contradictions_are_refused(load, keys, words):
    with pytest.raises(InputError, match=words):
        load(**keys)


def test_missing_intraday_price_is_an_error(load, tmp_path):
    with pytest.raises(InputError, match="no value from 2025-05-01T23:45"):
        load(intraday=table(tmp_path / "short.csv", MAY, value=[70] * 95))


def test_published_fcr_results_are_a_price_per_hour(load, shared):
    overview = str(shared / "data/regelleistung/FCR_overview_2024-02-06.xlsx")
    prices = load("2024-02-06", markets={"fcr": {"results": overview}}).markets["fcr"].results
    assert [len(blocks) for blocks in prices.values()] == [6] and min(map(min, prices.values())) > 0


def test_rules_and_price_files_survive_saving(load, tmp_path):
    rules = load(rules={"day_ahead_gate": "11:30", "intraday_tick_kw": 10}).rules
    saved = replace(
        scenario_of([battery()], market("fcr")), rules=rules, imbalance_eur_per_mwh=np.arange(96.0)
    )
    loaded = firmflex.load_scenario(write_scenario(saved, tmp_path / "saved"))
    assert loaded.rules == rules and loaded.imbalance_eur_per_mwh.tolist() == list(range(96))


def test_the_margin_covers_for_a_car_that_leaves_early(load):
    stays = [{"device": name, "arrive": "2025-05-01 00:00", "soc": 0.1, "target_soc": 0.1} for name in "abc"]
    car = {"type": "ev", "power_kw": 1000, "capacity_kwh": 10_000, "efficiency": 1}
    scenario = load(
        devices=[{"id": name, **car} for name in "abc"],
        ev_sessions=[
            stay | {"leave": f"2025-05-01 0{hour}:00"} for stay, hour in zip(stays, "244", strict=True)
        ],
        forecasts={"ev_sessions": [stay | {"leave": "2025-05-01 04:00"} for stay in stays]},
        markets={"afrr_neg": FIRST_BLOCK | {"activation": 1}},
        backup={"largest_unit": True},
    )
    results = firmflex.run(scenario)
    assert results.bids.awarded_kw.tolist() == [2000]
    assert results.activations.shortfall_kwh.round().tolist() == [0] * 8 + [167] + [0] * 7
