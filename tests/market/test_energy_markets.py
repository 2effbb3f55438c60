import numpy as np
import pytest

from firmflex.files.tender_bids import read_fcr_overview, read_tender_bids
from firmflex.market.auction import clear
from firmflex.market.calls import droop, in_merit_order
from firmflex.market.curves import BidCurves, rising_curves
from firmflex.market.forecast import PriceForecast, k_means
from firmflex.market.order_book import OrderBook
from firmflex.market.products import Pricing
from firmflex.market.rules import Rules
from firmflex.market.terms import MeritOrder


def test_droop_rests_in_the_dead_band_and_is_full_at_200_mhz():
    shares = droop(np.array([49.7, 49.9, 49.99, 50.01, 50.02, 50.2]), Rules())
    assert shares.tolist() == pytest.approx([1, 0.5, 0, 0, -0.1, -1])


def test_bid_is_called_after_all_cheaper_ones_and_paid_the_marginal_price():
    others = MeritOrder(np.array([10.0, 10, 10]), np.array([300.0, 50, 100]))
    shares, price = in_merit_order(others, 2, 100, np.array([5.0, 20, 21, 25]))
    assert shares.tolist() == [0, 0, 0.5, 1]
    assert price == pytest.approx((0.5 * 100 + 300) / 1.5)


def test_book_matches_by_price_then_time_at_the_resting_price():
    book = OrderBook()
    for owner, price in (("dear", 60), ("early", 50), ("late", 50), ("too dear", 61)):
        assert book.submit(owner, 100, price) == []
    assert book.submit("buyer", -350, 60) == [("early", -100, 50), ("late", -100, 50), ("dear", -100, 60)]
    assert book.submit("seller", 80, 10, rests=False) == [("buyer", 50, 60)]
    assert book.submit("buyer", -10, 20) == []


def test_curve_buys_low_sells_high_and_never_falls():
    prices, power_kw = np.array([[90.0], [10], [50], [70]]), np.array([[500.0], [-500], [300], [-100]])
    curves = rising_curves(prices, power_kw, np.full(4, 0.25), 100, 0.01, (-600, 4000))
    assert curves.is_valid(1)
    assert [curves.cleared_kw(np.array([price]))[0] for price in (0, 40, 75, 85)] == [-500, 100, 100, 500]
    assert not BidCurves(curves.power_kw[::-1], curves.from_price).is_valid(1)


def test_k_means_finds_clusters_with_their_weights():
    points = np.array([[0.0], [1], [2], [100], [102]])
    centres, weights = k_means(points, 2, np.random.default_rng(0))
    assert sorted(zip(centres.ravel(), weights, strict=True)) == [(1, 0.6), (101, 0.4)]
    assert len(k_means(np.ones((4, 3)), 3, np.random.default_rng(0))[0]) == 1


@pytest.mark.parametrize("steps", [92, 96, 100])
@pytest.mark.parametrize("lag_days", [1, 7])
def test_scenarios_never_read_a_price_that_has_not_cleared(steps, lag_days):
    random = np.random.default_rng(1)
    prices, forecast = random.normal(size=300), PriceForecast(random.normal(size=96 * 20), lag_days)
    hidden = np.where(np.arange(300) < 96, prices, np.nan)
    seen, blind = (forecast.likely(given, 96, steps, 0)[0] for given in (prices, hidden))
    assert seen.shape == (5, 300) and np.array_equal(seen, blind)


def test_real_fcr_bids_clear_at_the_published_cross_border_price(shared):
    folder = shared / "data/regelleistung"
    published = read_fcr_overview(folder / "FCR_overview_2024-02-06.xlsx")
    lists = read_tender_bids(folder / "FCR_bids_2024-02-06.xlsx")
    assert len(published) == 6
    for product, result in published.items():
        bids = lists[product]
        # A country at its import or export limit has a price of its own, and so leaves the joint merit order.
        apart = [code for code, price in result.price.items() if price != result.cross_border_price]
        joint = ~np.isin(bids.country, apart)
        demand_mw = sum(result.demand_mw.values()) - bids.awarded_mw[~joint].sum()
        clearing = clear(bids.offered_mw[joint], bids.price[joint], demand_mw, Pricing.PAY_AS_CLEARED)
        assert clearing.marginal_price == pytest.approx(result.cross_border_price)
