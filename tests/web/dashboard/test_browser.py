"""The pages in headless Chromium."""

from threading import Event
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright

import firmflex
from firmflex.web.dashboard.app import VIEWS
from firmflex.web.dashboard.server import serving
from firmflex.web.dashboard.sources import Finished
from tests.fleets import battery, market, scenario_of
from tests.outcomes import run_outcome
from tests.web.dashboard.served import finished, listening

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>\"'</script>&amp;#?" + "W" * 40
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A phone's screen, on which no script may fail or open a dialog, and nothing may come from elsewhere."""
    with browser.new_context(viewport={"width": 360, "height": 700}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert faults == []


def test_markup_in_names_stays_text_and_every_view_fits_a_phone(page):
    outcome = run_outcome(
        title=MARKUP, device_ids=[MARKUP, "b", "c"], device_types=[MARKUP, "ev", "pv"], warnings=[MARKUP]
    )
    with finished(outcome) as client:
        for path in (*VIEWS, "bids?product=afrr_pos", f"devices?q={quote(MARKUP)}"):
            page.goto(f"{client.base_url}{path}")
            expect(page.locator("h1")).to_have_text(MARKUP)
            assert page.locator("img").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        page.get_by_role("link", name=MARKUP).click()
        expect(page.locator("h2")).to_have_text(MARKUP)
        assert page.locator(".chart .unit").all_text_contents() == ["MW"]


def test_typing_finds_one_of_100_000_devices_and_the_slider_moves_the_time(page):
    with finished(run_outcome(copies=33_334)) as client:
        page.goto(f"{client.base_url}devices")
        page.get_by_label("Search").press_sequentially("car-33333")
        expect(page.locator("#devices")).to_contain_text("1 of 100,002 devices")
        expect(page.get_by_label("Search")).to_be_focused()
        page.get_by_role("link", name="car-33333").click()
        expect(page.locator("main")).to_contain_text("Income: 19.99 EUR")
        page.get_by_role("link", name="Now").click()
        page.wait_for_load_state()
        page.get_by_label("Time", exact=True).press("ArrowRight")
        expect(page.locator(".headline")).to_contain_text("Requested at 04:15")


def test_the_page_follows_loading_and_a_server_that_goes_and_returns(page):
    read = Event()
    with serving(Finished(lambda: read.wait(60) and run_outcome()), "127.0.0.1", 0) as dashboard:
        page.goto(dashboard.url)
        expect(page.locator("#note")).to_contain_text("Reading the results")
        read.set()
        expect(page.locator("h1")).to_have_text("Three devices")
        expect(page.locator("#lost")).to_be_hidden()
    expect(page.locator("#lost")).to_be_visible()
    port = int(dashboard.url.rpartition(":")[2].strip("/"))
    with serving(Finished(lambda: run_outcome(title="Another run")), "127.0.0.1", port):
        expect(page.locator("h1")).to_have_text("Another run")
        expect(page.locator("#lost")).to_be_hidden()


def test_a_live_page_is_pushed_a_run_and_outlasts_a_broker_that_drops(page, mosquitto):
    scenario = scenario_of([battery(MARKUP)], market("afrr_pos", activation=0.5))
    with listening(mosquitto, scenario) as client:
        page.goto(f"{client.base_url}devices")
        expect(page.locator(".state")).to_have_text("Waiting")
        firmflex.run(scenario, broker=mosquitto.url)
        expect(page.get_by_role("link", name=MARKUP)).to_be_visible()
        mosquitto.stop()
        expect(page.locator("#note")).to_contain_text("No link to the broker")
        expect(page.locator(".stale")).to_contain_text(MARKUP)
        mosquitto.start()
        expect(page.locator(".state")).to_have_text("Live")
        assert "lost the broker" in client.text("now")
        firmflex.run(scenario_of([battery(), battery("second")]), broker=mosquitto.url)
        expect(page.locator("#devices")).to_contain_text("2 of 2 devices")


def test_a_browser_that_has_the_token_gets_its_updates(browser, monkeypatch):
    monkeypatch.setenv("FIRMFLEX_DASHBOARD_TOKEN", token := "a secret of sixteen")
    with (
        serving(Finished(run_outcome), "127.0.0.1", 0) as dashboard,
        browser.new_context(http_credentials={"username": "me", "password": token}) as context,
    ):
        (page := context.new_page()).goto(dashboard.url)
        expect(page.locator("h1")).to_have_text("Three devices")
        dashboard.show(Finished(lambda: run_outcome(title="Pushed")))
        expect(page.locator("h1")).to_have_text("Pushed")
