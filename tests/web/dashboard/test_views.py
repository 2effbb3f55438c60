from dataclasses import replace
from datetime import date

import pytest

from firmflex.market.minutes import Standing
from firmflex.outcome import Delivery
from firmflex.web.dashboard.app import VIEWS
from tests.outcomes import pool_outcome, run_outcome
from tests.web.dashboard.served import finished


@pytest.fixture(scope="module")
def client():
    outcome = run_outcome()
    first = outcome.horizon.steps.start
    standings = {
        first + step: Standing(3, 3, {"afrr_pos": 1000}, {"afrr_pos": 1100}) for step in range(16, 32)
    }
    standings |= {first + step: Standing(3, 2, {"afrr_pos": 1000}, {"afrr_pos": 750}) for step in (20, 21)}
    delivery = replace(
        outcome.delivery, standings=standings, spot_only_cents=outcome.delivery.device_cents["wear"]
    )
    with finished(replace(outcome, delivery=delivery)) as client:
        yield client


def test_now_opens_at_the_largest_call(client):
    now = client.api("now")
    assert now["times"][now["step"]] == "2025-05-01T04:00:00+02:00"
    assert now["totals"] == {
        "awarded_kw": 1000,
        "requested_kw": 400,
        "delivered_kw": 360,
        "shortfall_kw": 40,
        "margin_kw": 100,
    }


def test_alarms_span_their_steps_and_are_active_only_within_them(client):
    now = client.api("now", step=21)
    assert (now["online"], now["totals"]["margin_kw"]) == (2, -250)
    assert [
        (one["start"][11:16], one["end"][11:16], one["active"], one["text"]) for one in now["alarms"]
    ] == [
        ("05:00", "05:30", True, "Up to 250.0 kW of afrr_pos is sold and not covered."),
        ("05:00", "05:30", True, "1 device did not answer."),
        ("04:00", "04:15", False, "afrr_pos delivered up to 40.0 kW less than was requested."),
    ]


def test_a_bid_shows_who_covers_each_step(client):
    bids = client.api("bids", product="afrr_pos", step=20)
    assert [(one["product"], one["result"]) for one in bids["blocks"]] == [
        ("afrr_pos", "won"),
        ("afrr_neg", "lost"),
    ]
    assert bids["chosen"]["cover_kw"] == {"battery": [1000] * 8 + [0] * 8, "ev": [0] * 8 + [1000] * 8}
    assert [one["id"] for one in bids["chosen"]["holders"]] == ["battery-0", "car-0"]


def test_a_device_has_its_band_around_its_schedule(client):
    device = client.api("devices", id="battery-0")["chosen"]
    assert [device[key][16] for key in ("band_low_kw", "schedule_kw", "band_high_kw")] == [1.5, 1.5, 1001.5]
    assert (device["income_eur"], device["reserved_kw_h"]) == (19.94, 2000)


def test_money_is_set_against_spot_only(client):
    money = client.api("money")
    assert (money["total_eur"], money["spot_only_eur"]) == (38.7, -0.07)
    assert money["by_market_eur"] == {"capacity": 40, "imbalance": -1.23, "wear": -0.07}
    assert money["by_type"]["ev"]["total_eur"] == 19.99


@pytest.mark.parametrize(
    "path",
    ["now?step=96", "now?day=2030-01-01", "bids?product=fcr", "negotiation?step=0", "devices?id=x", "docs"],
)
def test_what_is_not_there_is_not_found(client, path):
    assert [client.get(start + path).status_code for start in ("", "api/")] == [404, 404]


def test_nothing_can_be_written(client):
    assert {client.request(method, "api/bids").status_code for method in ("POST", "PUT", "DELETE")} == {405}


def test_a_foreign_host_name_is_refused_on_loopback(client):
    hosts = {"localhost:1": 200, "[::1]:1": 200, "example.org": 400, "127.0.0.1.example.org": 400, "[": 400}
    assert {host: client.get("api/now", headers={"Host": host}).status_code for host in hosts} == hosts


def test_with_a_token_every_route_asks_for_it(monkeypatch):
    monkeypatch.setenv("FIRMFLEX_DASHBOARD_TOKEN", token := "sixteen:letters-ä")
    with finished(run_outcome(), auth=("anyone", token)) as client:
        client.auth = None
        for path in ("", "bids", "api/status", "api/events", "api/money", "dashboard.js"):
            assert client.get(path).status_code == 401
        for given, code in ((f"Bearer {token}", 200), (f"Bearer {token}x", 401), ("Basic =ä", 401)):
            assert client.get("api/now", headers={"Authorization": given.encode()}).status_code == code


def test_the_search_pages_through_a_large_fleet():
    with finished(run_outcome(copies=1000)) as client:
        found = client.api("devices", q=" CAR-99", page=7)
        assert (found["total"], found["matches"], found["page"]) == (3000, 11, 1)
        last = client.api("devices", type="pv", page=40)
        assert (last["pages"], last["devices"][-1]["id"]) == (40, "roof-999")
        assert "None of the 3,000 devices matches" in client.text("devices", q="bus")


def test_each_day_has_its_own_steps():
    with finished(run_outcome(date(2025, 10, 25), days=2)) as client:
        assert client.api("status")["days"] == ["2025-10-25", "2025-10-26"]
        times = client.api("now", day="2025-10-26")["times"]
        assert (len(times), times[8][11:], times[12][11:]) == (100, "02:00:00+02:00", "02:00:00+01:00")
        assert client.api("bids", day="2025-10-26")["blocks"] == []


def test_every_view_says_why_it_is_empty():
    idle = run_outcome(bids=[], reserved_kw={})
    with finished(replace(idle, delivery=Delivery(idle.schedule_kw, [], [], {}, {}))) as client:
        assert [view for view in VIEWS if 'class="empty"' not in client.text(view)] == ["devices"]
    with finished(pool_outcome()) as client:
        assert [view for view in VIEWS if "firmflex pool" in client.text(view)] == [
            "now",
            "negotiation",
            "money",
        ]
