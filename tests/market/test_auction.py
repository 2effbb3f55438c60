from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.errors import InputError
from firmflex.market.auction import clear
from firmflex.market.products import Pricing

AS_BID, AS_CLEARED = Pricing.PAY_AS_BID, Pricing.PAY_AS_CLEARED


def exact_awards(bids, demand):
    awards = [Fraction(0)] * len(bids)
    for index in sorted(range(len(bids)), key=lambda index: (bids[index][1], -bids[index][0], index)):
        awards[index] = min(bids[index][0], demand)
        demand -= awards[index]
    return awards


@settings(max_examples=500)
@given(
    bids=st.lists(st.tuples(st.integers(0, 7), st.integers(-3, 3)), max_size=25),
    demand=st.integers(0, 90),
    unit=st.sampled_from([Fraction(1, 10), Fraction(1, 1000), Fraction(1, 3), Fraction(10001, 10)]),
    pricing=st.sampled_from(Pricing),
)
def test_clearing_agrees_with_exact_arithmetic(bids, demand, unit, pricing):
    bids = [(size * unit, price) for size, price in bids]
    awards = exact_awards(bids, demand * unit)
    prices = [price for _, price in bids]
    marginal = max((price for price, award in zip(prices, awards, strict=True) if award), default=None)
    owed = prices if pricing is AS_BID else [marginal] * len(bids)

    clearing = clear([float(size) for size, _ in bids], prices, float(demand * unit), pricing)

    np.testing.assert_allclose(clearing.awarded_mw, np.array(awards, dtype=float), rtol=1e-12)
    assert clearing.marginal_price == marginal
    assert clearing.price_paid.tolist() == [p if award else 0 for p, award in zip(owed, awards, strict=True)]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.floats(0, 1e4), st.floats(-1e5, 1e5)), max_size=30), st.floats(0, 1e5))
def test_awards_meet_the_demand_in_merit_order(bids, demand_mw):
    power_mw, price = np.array(bids).reshape(-1, 2).T
    clearing = clear(power_mw, price, demand_mw, AS_CLEARED)
    won = clearing.awarded_mw > 0
    assert np.all((clearing.awarded_mw >= 0) & (clearing.awarded_mw <= power_mw))
    assert clearing.awarded_mw.sum() == pytest.approx(min(demand_mw, power_mw.sum()), abs=1e-7)
    assert np.all(clearing.price_paid[won] >= price[won])
    left_out = power_mw - clearing.awarded_mw > 1e-7
    assert price[left_out].min(initial=np.inf) >= price[won].max(initial=-np.inf)


def test_tie_goes_to_the_larger_bid_then_the_earlier():
    assert clear([2, 5, 2, 2], [9, 9, 9, 9], 8, AS_BID).awarded_mw.tolist() == [2, 5, 1, 0]


@pytest.mark.parametrize(
    ("power_mw", "demand_mw"), [([0.1, 0.2], 0.3), ([0.3], 0.1 + 0.2), ([0.7, 0.1], 0.8), ([0.1, 0.7], 0.8)]
)
def test_remainder_of_rounding_wins_nothing_and_sets_no_price(power_mw, demand_mw):
    clearing = clear([*power_mw, 5], [*range(len(power_mw)), 999], demand_mw, AS_CLEARED)
    assert clearing.awarded_mw.tolist() == [*power_mw, 0]
    assert clearing.marginal_price == len(power_mw) - 1


@pytest.mark.parametrize("size_mw", [0.1, 0.3, 0.7, 1.1])
@pytest.mark.parametrize("tied", [False, True])
def test_rounding_does_not_pile_up_over_many_bids(size_mw, tied):
    count = 200_000
    price = np.zeros(count + 1) if tied else np.arange(count + 1.0)
    clearing = clear(np.full(count + 1, size_mw), price, round(count * size_mw), AS_CLEARED)
    assert np.all(clearing.awarded_mw[:-1] == size_mw)
    assert clearing.awarded_mw[-1] == 0


@pytest.mark.parametrize("residue_price", [-999, 10, 999])
def test_bid_of_a_residue_never_wins_even_when_supply_is_short(residue_price):
    clearing = clear([1e-14, 2], [residue_price, 10], 5, AS_CLEARED)
    assert clearing.awarded_mw.tolist() == [0, 2]
    assert clearing.price_paid.tolist() == [0, 10]


def test_one_watt_is_a_real_bid():
    assert clear([2000, 1e-6], [1, 7], 2000.000001, AS_CLEARED).price_paid.tolist() == [7, 7]


def test_demand_far_above_supply_takes_every_bid():
    clearing = clear([1, 2, 3], [5, 7, 6], 1e300, AS_CLEARED)
    assert clearing.awarded_mw.tolist() == [1, 2, 3]
    assert clearing.marginal_price == 7


@pytest.mark.parametrize(
    ("power_mw", "price", "demand_mw", "place"),
    [
        ([1, -1], [1, 1], 1, "bid 2"),
        ([np.nan], [1], 1, "bid 1"),
        ([1], [np.inf], 1, "bid 1"),
        ([1], [1], -1, "demand_mw"),
        ([1], [1], np.nan, "demand_mw"),
        ([1, 2], [1], 1, "bids"),
    ],
)
def test_bad_input_is_refused_with_its_place(power_mw, price, demand_mw, place):
    with pytest.raises(InputError, match=f"^{place}:"):
        clear(power_mw, price, demand_mw, AS_BID)
