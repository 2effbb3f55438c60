"""The worked examples of a 500 MW hard coal block, in the repaired forms."""

import numpy as np
import pytest

from firmflex.studies.market import thermal_bids as bids
from firmflex.studies.market.costs import marginal_cost


def one(value):
    return np.array([value], dtype=float)


LIMITS = bids.Limits(one(500), one(200), one(0.045 * 500 * 15), one(0.045 * 500 * 15))
COST = one(33)


def test_marginal_cost_adds_fuel_carbon_and_wear():
    assert marginal_cost(one(10 + 8 * 0.337), one(0.4), one(1.26)) == pytest.approx(33, abs=0.01)


@pytest.mark.parametrize(
    ("curve", "upward", "power_mw", "price"),
    [(41, True, 100, 32), (41, False, 112.5, 0), (28, True, 100, 40), (28, False, 112.5, 55.56)],
)
def test_reserve_costs_the_lost_profit_or_the_loss_of_staying_on(curve, upward, power_mw, price):
    offered_mw = bids.reserve_mw(LIMITS, one(400), upward)
    assert offered_mw == pytest.approx(power_mw)
    assert bids.reserve_eur_per_mw(LIMITS, offered_mw, COST, np.full(16, curve), upward) == pytest.approx(
        price, abs=0.01
    )


@pytest.mark.parametrize("upward", [True, False])
def test_an_idle_plant_offers_no_reserve(upward):
    assert bids.reserve_mw(LIMITS, one(0), upward) == 0


def test_spot_bids_leave_room_for_reserve_and_follow_a_linear_ramp():
    least, most = bids.spot_range_mw(LIMITS, one(400), one(50), one(30), one(0))
    assert (least, most) == (230, 450)
    assert [0.25 * bids.mean_mw(one(400), end, 0.5) for end in (least, most)] == [78.75, 78.75 + 27.5]


def test_a_running_plant_bids_below_cost_and_an_idle_one_above():
    starts = bids.start_eur_per_mw(np.tile([30.4, 47.5, 69.3], (2, 1)), np.array([6.0, 20.0]))
    price = bids.must_run_price(
        COST, np.array([True, False]), 500 * starts, np.array([6, 20]), np.array([230, 200])
    )
    assert price == pytest.approx([21.99, 38.94], abs=0.01)


@pytest.mark.parametrize(("output_mw", "heat_mwh"), [(199, 0), (299, 149.5), (300, 150), (500, 150)])
def test_process_heat_has_no_step_at_sixty_per_cent_load(output_mw, heat_mwh):
    assert 0.25 * bids.process_heat_mw(LIMITS, one(output_mw), one(600), np.array([False])) == heat_mwh
