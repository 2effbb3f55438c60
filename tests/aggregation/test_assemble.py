import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.aggregation.assemble import Method, assemble
from firmflex.aggregation.reference import solve_whole
from firmflex.aggregation.size import Size
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, LEAST_KW, RESTART, ROOM, WEIGHT, Envelopes
from tests.fleets import DAY, group_of, random_devices, random_prices


def random_envelopes(seed, direction, count):
    random = np.random.default_rng(seed)
    devices, series = random_devices(random, DAY, count)
    prices, first = random_prices(random, DAY), 16 * random.integers(5)
    group = group_of(devices, prices, series=series)
    return group.envelopes(direction, DAY.steps[first : first + 16], prices[first : first + 16])


def plain(caps, rooms, prices):
    table = np.zeros((len(caps), 4, len(caps[0])))
    table[:, CAP], table[:, WEIGHT], table[:, ROOM] = caps, 1, np.array(rooms)[:, None]
    return Envelopes(table, np.array(prices, dtype=float))


def assembled(envelopes, method=Method.OPTIMAL, **size):
    """Checks that the shares fit their envelopes and add up, whatever else a test asks of them."""
    assembly, shares_kw = assemble(envelopes, Size(**size), method, np.zeros(envelopes.step_count))
    table, used = envelopes.table, 0
    for step in range(envelopes.step_count):
        used = used * (1 - table[:, RESTART, step]) + table[:, WEIGHT, step] * shares_kw[:, step]
        assert (used <= table[:, ROOM, step] * (1 + 1e-9) + 1e-9).all()
    assert (shares_kw <= table[:, CAP] + 1e-9).all()
    assert (shares_kw[shares_kw != 0] >= LEAST_KW).all()
    assert shares_kw.sum(axis=0) == pytest.approx(assembly.power_kw, abs=1e-5)
    return assembly, shares_kw


fleets = given(st.integers(0, 2**32), st.sampled_from(Direction), st.sampled_from([3, 12, 90]))


@settings(max_examples=25)
@fleets
def test_largest_product_is_within_its_proven_gap_of_the_whole_programme(seed, direction, count):
    envelopes = random_envelopes(seed, direction, count)
    assembly, _ = assembled(envelopes)
    best_kw = solve_whole(envelopes)
    assert assembly.gap <= 1e-3
    assert best_kw * (1 - assembly.gap) - 2e-5 <= assembly.power_kw <= best_kw + 1e-5
    assert assembled(envelopes, Method.FREQMATCH)[0].power_kw <= best_kw + 1e-5


@settings(max_examples=25)
@fleets
def test_cheapest_product_costs_what_the_whole_programme_finds(seed, direction, count):
    envelopes = random_envelopes(seed, direction, count + 6)
    power_kw = round(0.6 * solve_whole(envelopes), 3)
    assembly, shares_kw = assembled(envelopes, max_kw=power_kw)
    assert assembly.power_kw == power_kw
    cost = envelopes.price_eur_per_mwh @ shares_kw.sum(axis=1)
    assert cost == pytest.approx(solve_whole(envelopes, power_kw), rel=1.1e-3, abs=1e-3)


def test_devices_take_turns_where_freqmatch_uses_one_plan_each():
    envelopes = plain([[4, 0], [4, 4]], [4, 4], [0, 0])
    assert assembled(envelopes)[0].power_kw == pytest.approx(4)
    assert assembled(envelopes, Method.FREQMATCH)[0].power_kw == pytest.approx(2)


def test_freqmatch_fills_each_step_from_the_cheapest_plan_up():
    envelopes = plain([[3, 3], [2, 0], [3, 1]], [99] * 3, [30, 10, 20])
    assembly, shares_kw = assembled(envelopes, Method.FREQMATCH)
    assert assembly.power_kw == 4
    assert shares_kw.tolist() == [[0, 3], [2, 0], [2, 1]]


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(
    ("size", "expected_kw"),
    [({"step_kw": 300}, 900), ({"min_kw": 1001}, 0), ({"min_kw": 1000, "step_kw": 1000}, 1000)],
)
def test_size_keeps_to_minimum_and_step_and_loses_no_lot_to_rounding(method, size, expected_kw):
    envelopes = plain([[1000] * 16] * 3, [16000 / 3] * 3, [0, 1, 2])
    assert assembled(envelopes, method, **size)[0].power_kw == expected_kw


@pytest.mark.parametrize("price", [0, 7])
def test_devices_that_are_not_needed_get_no_share(price):
    _, shares_kw = assembled(plain([[10] * 16] * 200, [40] * 200, [price] * 200), max_kw=25)
    assert shares_kw.any(axis=1).sum() <= 11


@pytest.mark.parametrize("method", Method)
def test_no_offers_make_no_product(method):
    assert assembled(Envelopes.stack([], 16), method)[0].power_kw == 0
