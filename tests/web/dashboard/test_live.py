"""Real runs on Mosquitto, with the dashboard listening."""

from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from paho.mqtt.publish import multiple

import firmflex
from firmflex.cli import main
from firmflex.errors import FirmFlexError
from firmflex.market.minutes import Standing
from firmflex.market.products import Product
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import codec
from firmflex.protocols import messages as m
from firmflex.protocols.device import DeviceSide
from firmflex.web.dashboard.app import VIEWS
from tests.containers.secured import secured_broker
from tests.fleets import DAY, battery, market, scenario_of
from tests.web.dashboard.served import eventually, finished, listening

FIRST_BLOCK = np.repeat([20.0, 0, 0, 0, 0, 0], 16)


def fleet(**settings):
    devices = [battery(f"b{number}", capacity_kwh=40 + number, wear_eur_per_mwh=1) for number in range(4)]
    terms = market("afrr_pos", price=FIRST_BLOCK, activation=0.5, energy_price=50 + FIRST_BLOCK)
    return scenario_of(devices, terms, **settings)


def settled(client):
    return eventually(lambda: client.api("status")["days"] and client.api("money")["settled"])


def gain_eur(client):
    return sum(
        one["total_eur"] - one["spot_only_eur"]
        for name, one in client.api("money")["by_type"].items()
        if name != "aggregator"
    )


def test_a_listener_comes_to_the_same_picture_as_the_results(mosquitto):
    with listening(mosquitto, scenario := fleet()) as live:
        assert (live.api("status")["state"], live.get("api/now").status_code) == ("waiting", 503)
        results = firmflex.run(scenario, broker=mosquitto.url)
        settled(live)
        with finished(results._outcome) as done:
            for view, key in (("now", "products"), ("bids", "chosen"), ("negotiation", "chosen")):
                assert live.api(view)[key] == done.api(view)[key]
            heard, kept = (one.api("devices", id="b2")["chosen"] for one in (live, done))
            for key in ("schedule_kw", "dispatch_kw", "reserved_kw"):
                assert heard[key] == kept[key]
            assert gain_eur(live) == pytest.approx(gain_eur(done)) and gain_eur(done) > 0
        assert all("<table" in live.text(view) for view in VIEWS)
        messages = live.api("negotiation")["chosen"]["messages"]
    assert [(one["message"], one["count"]) for one in messages if one["from"] != one["to"]] == [
        *[("Tender", 1), ("CallForFlexibility", 4), ("Offer", 4), ("Reserve", 4), ("Accept", 4)],
        *[("Bids", 1), ("Award", 1), ("Confirm", 4), ("Done", 4)],
    ]


@pytest.mark.slow
def test_sub_aggregators_show_as_sums_and_count_their_devices(mosquitto):
    with listening(mosquitto, timezone="Asia/Tokyo") as live:
        results = firmflex.run(fleet(agents_per_sub_aggregator=2), broker=mosquitto.url)
        settled(live)
        assert [one["type"] for one in live.api("devices")["devices"]] == ["sub-aggregator"] * 2
        now = live.api("now")
        assert (now["online"], now["times"][0]) == (4, "2025-05-01T07:00:00+09:00")
        with finished(results._outcome) as done:
            assert gain_eur(live) == pytest.approx(gain_eur(done))


@pytest.mark.slow
def test_a_late_listener_still_sees_delivery_and_a_failing_device(mosquitto, monkeypatch):
    activate, failing, played = DeviceSide._activate, [], []

    def faulty(side, sender, body):
        played.append(body.step - DAY.steps.start)
        failing[:] = failing or [side]
        if side is failing[0] and played[-1] in (10, 11):
            raise FirmFlexError("out of order")
        return activate(side, sender, body)

    def come_late(*_):
        if played and played[-1] == 4 and not clients:
            clients.append(stack.enter_context(listening(mosquitto)))

    monkeypatch.setattr(DeviceSide, "_activate", faulty)
    with ExitStack() as stack:
        clients = []
        results = firmflex.run(fleet(), broker=mosquitto.url, progress=come_late)
        settled(live := clients[0])
        now, requested_kw = live.api("now", step=10), results.activations.requested_kw[6]
        assert now["partial"] and (now["online"], now["devices"]) == (3, 4)
        series = now["products"]["afrr_pos"]
        assert series["requested_kw"][3] is None
        assert series["requested_kw"][6] == series["delivered_kw"][6] == requested_kw > 0
        assert "1 device did not answer." in [alarm["text"] for alarm in now["alarms"] if alarm["active"]]
        assert all(live.text(view) for view in VIEWS)
    with finished(results._outcome) as done:
        assert done.api("now", step=10)["alarms"] == now["alarms"]


def test_messages_that_do_not_fit_are_dropped_and_the_rest_is_shown(mosquitto):
    def said(body, sent_at=DAY.steps.start * 900.0):
        (payload,) = codec.encode([m.Message("aggregator", ["<b>"], 1, False, sent_at, sent_at, body)], 10**6)
        return "firmflex/net/home/aggregator", payload, 1

    block = DAY.steps[:16]
    with listening(mosquitto, network="net") as live:
        letters = [
            ("firmflex/net/aggregator/home", b"rubbish", 1),
            said(m.Confirm(Product("lottery", block), np.ones((1, 16)))),
            said(m.Confirm(Product("fcr", block), np.ones((1, 3)))),
            said(m.Confirm(Product("fcr", range(2**60, 2**60 + 16)), np.ones((1, 16)))),
            said(m.Confirm(Product("fcr", block), np.full((1, 16), 2.0))),
            ("firmflex/net/presence/aggregator", b"gone", 1),
        ]
        multiple(letters, "127.0.0.1", mosquitto.port)
        eventually(lambda: live.api("status")["text"] == "The aggregator has left the broker.")
        assert [(one["id"], one["reserved_kw_h"]) for one in live.api("devices")["devices"]] == [
            ("home/<b>", 8)
        ]
        assert not any("home/<b>" in live.text(view) for view in VIEWS)


def test_an_aggregator_that_stops_answering_raises_an_alarm(mosquitto):
    def said(container, step, body, reply=False):
        names = ("aggregator", ["grid-operator"]) if reply else ("grid-operator", ["aggregator"])
        (payload,) = codec.encode([m.Message(*names, step, reply, step * 900.0, step * 900.0, body)], 10**6)
        multiple([(f"firmflex/net/{container}", payload, 1)], "127.0.0.1", mosquitto.port)

    def after_call(step):
        said("aggregator/market", step, m.Activate(step, {"fcr": -0.5}))
        eventually(lambda: live.get("api/now").json().get("now") == DAY.local(step).isoformat())
        return live.api("now")

    first, standing = DAY.steps[8], Standing(5, 5, {"fcr": 10}, {"fcr": 12})
    with listening(mosquitto) as live:
        said("aggregator/market", first, m.Activate(first, {"fcr": -0.5}))
        said("market/aggregator", first, m.Delivered(0, 0, {}, standing=standing), reply=True)
        now = after_call(first + 1)
        assert (now["step"], now["totals"]["requested_kw"], now["totals"]["margin_kw"]) == (8, 5, 2)
        assert now["alarms"] == []
        assert [(one["start"][11:16], one["active"]) for one in after_call(first + 2)["alarms"]] == [
            ("02:15", True)
        ]


async def test_an_observers_credentials_are_enough_to_follow_a_deployment(tmp_path):
    assert main(["credentials", str(tmp_path), "--observers", "screen"]) == 0
    with secured_broker(tmp_path) as broker, listening(SimpleNamespace(url=broker.url("screen"))) as live:
        async with MqttContainer("aggregator", "default", broker.address("aggregator")) as aggregator:
            share = m.Confirm(Product("fcr", DAY.steps[:16]), np.ones((1, 16)))
            aggregator.post("anna", m.Message("aggregator", ["anna"], 1, False, 0, 0, share))
        eventually(lambda: live.api("status")["state"] == "live")
        assert [one["id"] for one in live.api("devices")["devices"]] == ["anna"]


def test_spot_only_is_what_the_devices_earn_in_a_run_without_reserve():
    scenario = replace(fleet(), day_ahead_eur_per_mwh=np.repeat([10.0, 90, 30, 120], 24))
    without = firmflex.run(replace(scenario, markets={})).settlement
    with finished(firmflex.run(scenario)._outcome) as client:
        spot_only_eur = client.api("money")["spot_only_eur"]
    assert (
        spot_only_eur == pytest.approx(without[without.device != ""].amount_eur.sum()) and spot_only_eur > 0
    )
