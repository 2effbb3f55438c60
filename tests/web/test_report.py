import re
from dataclasses import replace
from datetime import date

from firmflex.outcome import Delivery
from firmflex.results import Results
from firmflex.web.report import render_report
from tests.outcomes import pool_outcome, run_outcome


def page(outcome):
    return render_report(outcome, Results(outcome).summary)


def section(html, heading):
    return html.split(f"<h2>{heading}</h2>")[1].split("<h2>")[0]


def words(html):
    return " ".join(re.sub("<[^>]*>", " ", html).split())


def test_report_loads_nothing_from_outside():
    assert not re.search(r"https?:|<script|<link|src=|url\(|@import", page(run_outcome()))


def test_cover_names_only_the_types_that_hold_a_share():
    cover = words(section(page(run_outcome()), "Who covers each step"))
    assert "Batteries Cars" in cover
    assert "Solar" not in cover


def test_delivery_states_the_shortfall():
    assert "step was 40.000 kW" in words(section(page(run_outcome()), "Requested against delivered"))


def test_money_adds_up_by_item_and_type():
    money = words(section(page(run_outcome()), "Money"))
    assert "Capacity 20.01 19.99 – – 40.00" in money
    assert "Profit 19.94 19.99 – −1.23 38.70" in money


def test_a_pool_is_shown_over_its_own_window():
    times = re.findall(r">(\d\d:\d\d)<", section(page(pool_outcome()), "Who covers each step"))
    assert times == ["04:00", "05:00", "06:00", "07:00", "08:00"]


def test_a_run_in_which_nothing_happens_says_so():
    outcome = run_outcome(bids=[], reserved_kw={})
    html = page(replace(outcome, delivery=Delivery(outcome.schedule_kw, [], [], {}, {})))
    for note in ("No bids were made", "No device holds", "No reserve was called", "No money changed"):
        assert note in html


def test_a_clock_change_is_pointed_out():
    assert "2025-10-26, which has 25 hours" in page(run_outcome(date(2025, 10, 25), days=2))


def test_users_text_is_escaped():
    text = "<b>R&D</b>"
    html = page(run_outcome(title=text, warnings=[text], device_types=[text] * 3, figures={text: text}))
    assert "<b>" not in html
    assert "&lt;b&gt;R&amp;D" in html


def test_size_does_not_grow_with_the_fleet():
    small, large = (page(run_outcome(copies=n, warnings=["cold"] * 30 * n)) for n in (1, 1000))
    assert len(large) < 1.05 * len(small)


def test_money_items_keep_their_products_names():
    outcome = run_outcome()
    delivery = replace(outcome.delivery, aggregator_cents={"afrr_pos_energy": 1, "day_ahead": 2})
    money = words(section(page(replace(outcome, delivery=delivery)), "Money"))
    assert "afrr_pos energy" in money
    assert "Day-ahead" in money
