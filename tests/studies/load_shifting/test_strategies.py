"""A flat demand of 100 MW, free generation with swings, coal at 32.5 and shortage at 200 EUR/MWh."""

from dataclasses import replace

import numpy as np
import pytest

from firmflex.studies.load_shifting.strategies import Profile, ShiftingTerms, Strategy, plan_both
from firmflex.studies.load_shifting.supply import Supply
from firmflex.studies.market.clearing import clear_spot

TERMS = ShiftingTerms(
    shift_hours=5, energy_up_hours=1, energy_down_hours=1, levels=100, shift_eur_per_mwh=0.05
)


def supply(swings_mw, coal_mw=100.0):
    free_mw = np.full(14, 100.0)
    free_mw[list(swings_mw)] += list(swings_mw.values())
    blocks_mw = np.column_stack([free_mw, np.full(14, coal_mw)])
    return Supply(np.full(14, 100.0), blocks_mw, np.tile([0, 32.5], (14, 1)), shortage_price=200)


def plans(swings_mw, profile=None, coal_mw=100.0, **terms):
    return plan_both(supply(swings_mw, coal_mw), 100, replace(TERMS, **terms), profile or Profile())


def test_swings_close_together_are_cancelled_in_full():
    plan = plans({2: 75, 4: -75, 8: -40, 9: 40})[Strategy.SYSTEM_COST]
    assert plan.added_mw.tolist() == [0, 0, 75, 0, -75, 0, 0, 0, -40, 40, 0, 0, 0, 0]
    assert (plan.generation_eur.sum(), plan.activations) == (0, 2)
    assert plan.system_cost_eur == pytest.approx(0.05 * 230)


def test_prolonging_carries_50_of_75_mw_beyond_the_shift_time():
    plan = plans({2: 75, 9: -75})[Strategy.SYSTEM_COST]
    assert (plan.added_mw[2], plan.added_mw[9], plan.prolonged.sum()) == (50, -50, 1)
    assert plan.system_cost_eur == pytest.approx(25 * 32.5 + 0.05 * (100 + 2 * 50))
    assert not plans({2: 75, 9: -75}, prolonging=False)[Strategy.SYSTEM_COST].added_mw.any()


def test_the_profit_seeker_stops_short_of_spoiling_its_price():
    both = plans({2: 75, 4: -75}, coal_mw=30)
    assert (both[Strategy.SYSTEM_COST].added_mw[4], both[Strategy.PROFIT].added_mw[4]) == (-75, -44)
    assert both[Strategy.PROFIT].profit_eur == pytest.approx(44 * (200 - 0.1))
    assert both[Strategy.PROFIT].system_cost_eur > both[Strategy.SYSTEM_COST].system_cost_eur


@pytest.mark.parametrize("strategy", Strategy)
def test_the_bids_are_accepted_in_full_at_the_forecast_price(strategy):
    plan = plans({2: 75, 4: -90}, energy_up_hours=0.5, levels=100)[strategy]
    for hour, free_mw in ((2, 175), (4, 10)):
        power_mw = np.array([free_mw, 100, -100, -plan.added_mw[hour]])
        cleared = clear_spot(power_mw, np.array([0, 32.5, 3000, plan.limit_price[hour]]))
        assert (cleared.awarded_mw[-1], cleared.price) == (power_mw[-1], plan.price[hour])
        assert abs(power_mw[-1]) == 50


def test_a_flat_levy_cancels_out_whereas_tax_and_a_levy_on_added_load_do_not():
    def profit(profile=None, **terms):
        return plans({2: 50, 4: -75}, profile, **terms)[Strategy.PROFIT].profit_eur

    assert profit(Profile(levy_eur_per_mwh=np.array([60.0]))) == pytest.approx(profit())
    assert profit(tax_share=0.19) == pytest.approx(50 * (1.19 * 32.5 - 0.1))
    assert profit(added_levy_eur_per_mwh=30) == pytest.approx(50 * (2.5 - 0.1))
    assert profit(added_levy_eur_per_mwh=33) == 0


def test_a_move_keeps_to_the_load_that_can_be_added_and_dropped():
    plan = plans({2: 75, 4: -75}, Profile(up_share=np.array([0.305])))[Strategy.SYSTEM_COST]
    assert plan.added_mw.max() == 30
