from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from firmflex.market.bidding import bid_price
from firmflex.market.calendar import blocks
from firmflex.market.records import Bid
from firmflex.market.tenders import announce, award
from tests.fleets import AUTUMN, DAY, SPRING, market

TODAY = DAY.first_day


def with_results(today, *earlier):
    results = {
        TODAY - timedelta(days=back): np.full(6, price) for back, price in enumerate([today, *earlier])
    }
    return market("afrr_pos", capacity_price=None, results=results)


@pytest.mark.parametrize(("horizon", "first"), [(DAY, 16), (SPRING, 12), (AUTUMN, 20)])
def test_first_block_follows_the_clock_change(horizon, first):
    assert [len(steps) for steps in blocks(horizon, horizon.first_day)] == [first, 16, 16, 16, 16, 16]


def test_lots_show_earlier_days_only():
    assert announce(with_results(99.0, 7.0, np.nan, 8.0), DAY, TODAY)[0].likely_prices.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("earlier", "cost", "expected"),
    [([10, 20, 21, 22], 0, 20), ([10, 11, 12, 9000], 0, 10), ([10, 11], 15.001, 15.01), ([], 3, 3)],
    ids=["gives up a low day", "ignores a spike", "never below cost", "no history"],
)
def test_bid_price_expects_most_profit(earlier, cost, expected):
    assert bid_price(announce(with_results(1.0, *earlier), DAY, TODAY)[0], cost) == expected


def test_known_price_is_asked_in_full_where_paid_as_bid_and_cost_where_paid_as_cleared():
    assert bid_price(announce(market("afrr_pos", price=12.349), DAY, TODAY)[0], 2) == 12.34
    assert bid_price(announce(market("fcr", price=12.349), DAY, TODAY)[0], 2) == 2


@pytest.mark.parametrize(
    ("product", "power_kw", "price", "expected"),
    [
        ("afrr_pos", 2000, 20, (2000, 20)),
        ("afrr_pos", 2000, 15, (2000, 15)),
        ("fcr", 2000, 15, (2000, 20)),
        ("afrr_pos", 2000, 20.01, (0, 0)),
        ("afrr_pos", 1500, 15, (0, 0)),
    ],
)
def test_award_follows_price_size_and_pricing_rule(product, power_kw, price, expected):
    terms = market(product, price=20, step_kw=1000)
    bid = Bid(announce(terms, DAY, TODAY)[2].product, power_kw, price)
    assert award(terms, DAY, TODAY, bid) == replace(bid, awarded_kw=expected[0], price_paid=expected[1])
