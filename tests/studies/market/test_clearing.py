import numpy as np
import pytest

from firmflex.market.auction import clear
from firmflex.market.products import Pricing
from firmflex.studies.market.clearing import clear_heat, clear_reserve, clear_spot, reported_price
from firmflex.studies.market.trading import Offers

SALES = [(50, -3000), (80, 22), (30, 33), (40, 55)]


def spot(*purchases):
    return clear_spot(*np.array([*SALES, *purchases], dtype=float).T)


def test_the_marginal_sale_is_cut_and_sets_the_price():
    cleared = spot((-150, 3000))
    assert (cleared.price, cleared.awarded_mw.tolist()) == (33, [50, 80, 20, 0, -150])


def test_the_last_sale_sets_the_price_even_where_a_purchase_is_cut():
    cleared = spot((-150, 3000), (-25, 40))
    assert (cleared.price, cleared.awarded_mw.tolist()) == (33, [50, 80, 30, 0, -150, -10])


def test_a_price_at_the_floor_is_reported_as_zero():
    assert spot((-40, 3000)).price == -3000
    assert reported_price(np.array([-3000.0, -60.0])).tolist() == [0, -60]


def test_a_shortage_is_priced_at_the_cap():
    cleared = spot((-250, 3000))
    assert (cleared.price, cleared.awarded_mw[-1]) == (3000, -200)


def test_a_purchase_below_every_sale_gets_nothing():
    cleared = clear_spot(np.array([50.0, -20.0]), np.array([30.0, 10.0]))
    assert cleared.awarded_mw.tolist() == [0, 0]


def test_reserve_goes_by_capacity_price_and_is_called_by_energy_price():
    won = clear_reserve(Offers(np.array([40.0, 30, 50, 20, 4]), np.array([10.0, 12, 12, 20, 1])), 100)
    assert won.awarded_mw.tolist() == [40, 10, 50, 0, 0]
    assert (won.awarded_mw * won.price_paid).tolist() == [400, 120, 600, 0, 0]
    called = clear(won.awarded_mw, [60, 35, 80, 20, 10], 45, Pricing.PAY_AS_BID)
    assert (0.25 * called.awarded_mw * called.price_paid).tolist() == [525, 87.5, 0, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_each_heat_district_clears_as_the_cores_auction_would(seed):
    random = np.random.default_rng(seed)
    offers = Offers(*(random.integers(0, most, 30).astype(float) for most in (9, 5, 4)))
    demand_mw = np.array([0.0, 7.5, 20.0, 500.0])
    awarded_mw, price = clear_heat(offers, demand_mw)
    for district, wanted_mw in enumerate(demand_mw):
        own = offers.district == district
        alone = clear(offers.power_mw[own], offers.price[own], wanted_mw, Pricing.PAY_AS_CLEARED)
        assert awarded_mw[own] == pytest.approx(alone.awarded_mw)
        assert alone.marginal_price == (None if np.isnan(price[district]) else price[district])
