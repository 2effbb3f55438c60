import numpy as np
import pytest

import firmflex
from firmflex.aggregation.book import OfferBook, StepPrices
from firmflex.flexibility.direction import Direction
from firmflex.market.limiting import alone_kw
from firmflex.market.minutes import Reason
from tests.fleets import DAY, battery, car, group_of, random_devices, scenario_of


def limit(devices, **options):
    return firmflex.pool(scenario_of(devices), "afrr_neg", "04:00", **options)._outcome.limit


@pytest.mark.parametrize("direction", list(Direction))
def test_a_step_alone_holds_what_devices_answer_to_a_price_in_that_step_only(direction):
    devices, series = random_devices(np.random.default_rng(1), DAY, 60)
    envelopes = group_of(devices, series=series).envelopes(direction, DAY.steps[32:48], np.zeros(16))
    answers = [
        OfferBook(envelopes).answer(StepPrices(prices, False)).power_kw @ prices for prices in np.eye(16)
    ]
    assert alone_kw(envelopes) == pytest.approx(answers, abs=1e-4) and min(answers) > 0


def test_power_limits_the_steps_after_a_car_has_left():
    found = limit([battery(capacity_kwh=1000), car(0, 28, 0.2, 0.2)])
    assert (found.reason, found.columns, found.most_kw) == (Reason.POWER, [12, 13, 14, 15], 10)


@pytest.mark.parametrize(("method", "reason"), [("optimal", Reason.ENERGY), ("freqmatch", Reason.PLANS)])
def test_a_small_store_limits_all_steps_together(method, reason):
    found = limit([battery()], method=method)
    assert (found.reason, found.most_kw, found.alone_kw) == (reason, 2.5, [10] * 16)


def test_the_bound_holds_for_a_product_that_grew_in_later_passes(shared):
    outcome = firmflex.pool(shared / "scenarios/may-day/scenario.yaml", "afrr_pos", "12:00")._outcome
    assert outcome.bids[0].power_kw <= outcome.limit.most_kw + 1e-3 < 1.01 * outcome.bids[0].power_kw


def test_no_step_limits_a_product_of_the_size_that_was_asked_for():
    found = limit([battery()], power_kw=1)
    assert (found.reason, found.columns) == (Reason.SIZE, [])
