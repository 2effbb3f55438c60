import numpy as np
import pytest

from firmflex.studies.market import storage_bids as bids
from firmflex.studies.market.example import example_system
from firmflex.studies.market.storage import StoragePlants
from firmflex.studies.market.trading import Market

UNIT = np.array([[20, 20, 0.9, 0.9, 10, 100, 1, 1, 0]], dtype=float)


def plan(content_mwh, curve, pos_mw=0.0, unit=UNIT):
    held = np.array([pos_mw]), np.zeros(1)
    row = bids.spot_plans(unit, np.array([content_mwh]), *held, 4.0, np.array(curve, dtype=float))[0]
    return dict(zip(("buy_mw", "sell_mw", "buy_at", "sell_at", "steps_in", "steps_out"), row, strict=True))


def test_reserve_is_what_lasts_for_the_block():
    offered = [bids.reserve_mw(UNIT, np.array([60.0]), 4, upward)[0] for upward in (True, False)]
    assert offered == pytest.approx([11.25, 11.11], abs=0.01)


def test_the_steps_that_fit_count_the_losses():
    found = plan(60.0, [30])
    assert (found["steps_in"], found["steps_out"]) == (8, 9)


def test_reserve_holds_back_power_as_well_as_energy():
    assert 0.25 * plan(60.0, [30], pos_mw=10.0)["sell_mw"] == 2.5


def test_only_the_pair_that_earns_after_costs_sets_the_thresholds():
    unit = np.array([[20, 20, 0.9, 0.9, 0, 32, 1, 1, 0]], dtype=float)
    found = plan(17.0, [38, 18, 30, 33, 36, 60], unit=unit)
    assert (found["steps_in"], found["steps_out"]) == (3, 3)
    assert (found["buy_at"], found["sell_at"]) == (18, 60)


def test_a_full_store_still_sells_and_an_empty_one_buys():
    assert plan(100.0, [60, 20, 55, 21])["sell_at"] == 55
    assert plan(10.0, [20, 60, 21, 55])["buy_at"] == 21


@pytest.mark.parametrize("market", [Market.RESERVE_POS, Market.RESERVE_NEG])
def test_reserve_is_free_on_a_flat_curve_and_dear_where_it_displaces_trades(market):
    def offers(curve):
        return StoragePlants(example_system().storages, curve).offers(market, range(16))

    assert offers(np.full(96, 40.0)).price.tolist() == [0, 0]
    assert (offers(np.tile(np.repeat([10.0, 90.0], 8), 6)).price > 0).all()


def test_called_energy_costs_the_mean_price_of_the_planned_trades():
    stores = StoragePlants(example_system().storages, np.tile(np.repeat([10.0, 90.0], 8), 6))
    stores.offers(Market.RESERVE_POS, range(16))
    stores.offers(Market.RESERVE_NEG, range(16))
    assert stores.offers(Market.CALL_POS, range(1)).price.tolist() == [90, 90]
    assert stores.offers(Market.CALL_NEG, range(1)).price.tolist() == [-10, -10]
