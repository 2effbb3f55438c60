"""Whole runs, over a real broker."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import firmflex
from firmflex.devices.fleet import build_fleet
from firmflex.files.scenario_writer import write_scenario
from firmflex.protocols import messages as m
from firmflex.protocols.device import DeviceSide
from firmflex.timeline import Horizon
from tests.fleets import AUTUMN, DAY, SPRING, battery, market, random_scenario, scenario_of

TABLES = ("schedules", "reservations", "bids", "dispatch", "trades", "activations", "settlement")


def grid(table, scenario):
    by_device = table.pivot(index="device", columns="time", values="power_kw")
    return by_device.loc[[device.id for device in scenario.devices]].to_numpy()


def assert_delivered(results, scenario):
    stores = build_fleet(scenario.devices, scenario.series, scenario.horizon).stores
    assert stores.excess(grid(results.dispatch, scenario)).max() < 1e-3
    assert results.activations.requested_kw.abs().sum() > 0
    assert results.activations.delivered_kw.to_numpy() == pytest.approx(
        results.activations.requested_kw, abs=1e-4
    )


def big_batteries(activation=1.0):
    devices = [
        battery(f"b{number}", power_kw=500, capacity_kwh=2000, wear_eur_per_mwh=10) for number in range(4)
    ]
    price = np.repeat([20.0, 0, 0, 0, 0, 0], 16)
    return scenario_of(
        devices,
        market("afrr_pos", price=price, activation=activation, energy_price=50 + 2 * price, step_kw=1000),
        joint_planning=False,
    )


def test_money_of_one_fully_activated_block_is_as_worked_out_by_hand():
    results = firmflex.run(big_batteries())
    assert results.bids[["power_kw", "price", "awarded_kw"]].to_numpy().tolist() == [[1000, 20, 1000]]
    by_item = results.settlement.groupby("item").amount_eur.sum().round(2).to_dict()
    assert by_item == {
        "afrr_pos_capacity": 80,
        "afrr_pos_energy": 360,
        "intraday": -220,
        "fuel_and_wear": -40,
    }
    assert results.summary["profit_eur"] == 180
    assert results.settlement.groupby("device").amount_eur.sum().tolist() == [45] * 4
    assert (results.trades.time - results.trades.traded_at >= pd.Timedelta(minutes=30)).all()


@pytest.mark.parametrize(
    ("horizon", "settings"),
    [
        (SPRING, {"recovery_lead_minutes": 0}),
        (AUTUMN, {"devices_per_agent": 4, "agents_per_sub_aggregator": 2}),
        (
            Horizon(AUTUMN.first_day - timedelta(days=1), 3),
            {"recovery_lead_minutes": 60, "devices_per_agent": 25},
        ),
    ],
    ids=["23 hours", "25 hours in a tree", "three days"],
)
def test_all_products_are_delivered_and_pass_the_audit(horizon, settings, audit, tmp_path):
    scenario = random_scenario(3, horizon, **settings)
    results = firmflex.run(scenario)
    results.write(tmp_path / "results")
    checked = audit(write_scenario(scenario, tmp_path), tmp_path / "results")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert results.bids["product"].nunique() >= 3


@pytest.mark.parametrize("method", ["optimal", "freqmatch"])
def test_profit_follows_from_the_result_tables_alone(method):
    scenario = firmflex.demo_scenario(120)
    markets = {
        name: replace(terms, min_bid_kw=100, bid_step_kw=100) for name, terms in scenario.markets.items()
    }
    results = firmflex.run(scenario := replace(scenario, markets=markets), method=method)
    assert_delivered(results, scenario)
    times, dispatch_kw = pd.Index(results.dispatch.time.unique()), grid(results.dispatch, scenario)
    bids, trades, open_kw = results.bids, results.trades, dispatch_kw.sum(axis=0)
    eur = (bids.awarded_kw * bids.price * 4).sum() / 1000 + (
        trades.power_kw * trades.price_eur_per_mwh
    ).sum() / 4000
    np.subtract.at(open_kw, times.get_indexer(trades.time), trades.power_kw)
    for call in results.activations.itertuples():
        step, fed_kw = (
            times.get_loc(call.time),
            call.delivered_kw * (1 if call.product.endswith("pos") else -1),
        )
        open_kw[step] -= fed_kw
        eur += fed_kw * markets[call.product].energy_price_eur_per_mwh[step] / 4000
    eur += (open_kw * scenario.day_ahead_eur_per_mwh - 50 * np.abs(open_kw)).sum() / 4000
    stores = build_fleet(scenario.devices, scenario.series, scenario.horizon).stores
    eur -= (dispatch_kw.clip(min=0) * stores.feed_cost_eur_per_mwh).sum() / 4000
    assert np.abs(open_kw).max() <= 50.001
    assert results.summary["profit_eur"] == pytest.approx(eur, abs=0.15)
    assert round(results.settlement.amount_eur.sum(), 2) == results.summary["profit_eur"]


def test_mosquitto_gives_the_same_results_as_the_embedded_broker(mosquitto):
    scenario = random_scenario(5)
    ours, theirs = firmflex.run(scenario), firmflex.run(scenario, broker=mosquitto.url)
    assert_delivered(theirs, scenario)
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table), check_exact=True)


@pytest.mark.slow
def test_later_activation_changes_no_earlier_bid_or_trade():
    scenario = firmflex.demo_scenario(200, days=2)
    scenario = replace(scenario, devices_per_agent=200)
    changed = {
        name: replace(terms, activation=np.where(np.arange(192) >= 50, 1.0, terms.activation))
        for name, terms in scenario.markets.items()
    }
    before, after = firmflex.run(scenario), firmflex.run(replace(scenario, markets=changed))
    moment = before.dispatch.time.unique()[50]
    pd.testing.assert_frame_equal(before.bids, after.bids)
    pd.testing.assert_frame_equal(*(run.trades[run.trades.traded_at <= moment] for run in (before, after)))
    assert not before.trades.equals(after.trades)


def test_days_own_results_decide_the_award_but_not_the_bid():
    def bids(marginal):
        results = {DAY.first_day - timedelta(days=1): np.full(6, 12.0), DAY.first_day: np.full(6, marginal)}
        terms = market("afrr_neg", capacity_price=None, results=results)
        return firmflex.run(scenario_of([battery()], terms)).bids

    won, lost = bids(500.0), bids(11.0)
    pd.testing.assert_frame_equal(won[["start", "power_kw", "price"]], lost[["start", "power_kw", "price"]])
    assert won.awarded_kw.all() and not lost.awarded_kw.any() and set(won.price) == {12}


def test_capacity_lost_at_one_gate_is_sold_at_the_next():
    results = {DAY.first_day - timedelta(days=1): np.full(6, 12.0), DAY.first_day: np.zeros(6)}
    lost = market("afrr_pos", capacity_price=None, results=results)
    bids = (
        firmflex.run(scenario_of([battery()], lost, market("mfrr_pos"), joint_planning=False))
        .bids.groupby("product")
        .sum(numeric_only=True)
    )
    assert bids.awarded_kw["mfrr_pos"] == bids.power_kw["afrr_pos"] > 0


@pytest.mark.parametrize("fault", ["refuses", "raises", "offers nonsense"])
def test_share_of_a_faulty_device_goes_to_the_others(fault, monkeypatch):
    reserve, offer = DeviceSide._reserve, DeviceSide._offer

    def faulty(side):
        return side.group.stores.feed_cost_eur_per_mwh[0, 0] == 0

    def reserving(side, sender, body):
        if faulty(side) and fault == "raises":
            raise RuntimeError("out of order")
        return m.Refuse([0]) if faulty(side) and fault == "refuses" else reserve(side, sender, body)

    def offering(side, sender, body):
        reply = offer(side, sender, body)
        if faulty(side) and fault == "offers nonsense" and isinstance(reply, m.Offer):
            reply.envelopes.table[:] *= -1
        return reply

    monkeypatch.setattr(DeviceSide, "_reserve", reserving)
    monkeypatch.setattr(DeviceSide, "_offer", offering)
    scenario = big_batteries()
    scenario = replace(
        scenario, devices=[battery("cheapest", power_kw=500, capacity_kwh=2000), *scenario.devices]
    )
    results = firmflex.run(scenario)
    assert_delivered(results, scenario)
    assert results.bids.awarded_kw[0] == 1000
    assert set(results.reservations.device) == {"b0", "b1", "b2", "b3"}


def test_run_works_inside_a_running_event_loop():
    async def notebook_cell():
        return firmflex.run(big_batteries())

    assert asyncio.run(notebook_cell()).summary["profit_eur"] == 180
