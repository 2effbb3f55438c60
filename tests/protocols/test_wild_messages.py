"""Messages in good form with wild values, handed to devices and aggregators in the middle of a day."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.connectors.simulated import SimulatedDevices
from firmflex.protocols import messages as m
from tests.protocols.wild import BRANCH, CHANGES, MARKET, TOP, WILD, places, played

# The pool has three batteries.
POWER_KW = 5


def failures(day):
    asked = (replies for kind, replies in day.replies.items() if kind is not m.Join)
    return [reply for replies in asked for reply in replies if isinstance(reply, m.Failure)]


def bid_kw(day):
    return sum(bid.power_kw for bid in day.replies[m.Tender][0].bids)


def changed(data, *routes):
    place = data.draw(st.sampled_from([place for route in routes for place in places(*route)]))
    return played(place, CHANGES[data.draw(st.sampled_from(list(CHANGES)))])


@pytest.fixture(autouse=True, scope="module")
def setpoints_within_limits():
    """The logs of hundreds of failures are turned off, too."""
    seen_kw = []

    def watch(original):
        def watching(self, step, power_kw, *swings):
            seen_kw.append(power_kw.copy())
            original(self, step, power_kw, *swings)

        return watching

    with pytest.MonkeyPatch.context() as patch:
        for name in ("apply", "follow"):
            patch.setattr(SimulatedDevices, name, watch(getattr(SimulatedDevices, name)))
        patch.setattr(logging.getLogger("firmflex.protocols.exchange"), "disabled", True)
        yield
    assert np.abs(seen_kw).max() <= POWER_KW + 1e-6


def test_undisturbed_day_sells_all_three_batteries():
    day = played()
    assert not failures(day) and bid_kw(day) == pytest.approx(3 * POWER_KW, rel=0.01)


@pytest.mark.parametrize("number", ["nan", "-1", "100000000000000.0", "1e+308"])
def test_offer_with_a_bad_number_is_dropped_alone(number):
    day = played((WILD, TOP, "Offer", ("envelopes", "price_eur_per_mwh")), CHANGES[f"all {number}"])
    assert not failures(day) and bid_kw(day) == pytest.approx(2 * POWER_KW, rel=0.01)


@pytest.mark.parametrize("number", ["nan", "1e+308"])
@pytest.mark.parametrize(
    "place",
    [(WILD, TOP, "Reading"), (WILD, TOP, "Schedule"), (BRANCH, TOP, "Delivered")],
    ids=lambda at: at[2],
)
def test_bad_power_of_one_member_reaches_no_sum(place, number):
    day = played((*place, ("power_kw",)), CHANGES[f"all {number}"])
    assert not failures(day)
    assert np.abs(day.replies[m.Plan][0].power_kw).max() <= 3 * POWER_KW
    assert POWER_KW * 0.99 <= day.replies[m.Activate][1].power_kw <= 3 * POWER_KW


def test_ledger_that_names_a_product_without_a_market_stops_no_settlement():
    name = ("days", 0, "holds", 0, "product", "name")
    assert not failures(played((WILD, TOP, "LedgerExtract", name), lambda _: "fcr"))


@pytest.mark.slow
@settings(max_examples=120)
@given(st.data())
def test_whatever_one_member_says_the_pool_still_sells_delivers_and_pays(data):
    day = changed(data, (WILD, TOP), (BRANCH, TOP))
    assert not failures(day) and bid_kw(day) >= 0.9 * POWER_KW


@pytest.mark.slow
@settings(max_examples=120)
@given(st.data())
def test_whatever_a_member_is_told_the_others_carry_on(data):
    assert not failures(changed(data, (TOP, WILD), (TOP, BRANCH)))


@pytest.mark.slow
@settings(max_examples=80)
@given(st.data())
def test_whatever_the_market_says_each_request_gets_a_reply(data):
    assert changed(data, (MARKET, TOP)).replies[m.Settlement]
