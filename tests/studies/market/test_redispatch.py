from itertools import product

import numpy as np
import pytest

from firmflex.studies.market.redispatch import redispatch


def cheapest(total_mw, least, most, cost, on_cost, must_stay):
    best = np.inf
    for on in map(np.array, product([False, True], repeat=len(least))):
        if (on >= must_stay).all() and least @ on <= total_mw <= most @ on:
            power = least * on
            for row in np.argsort(cost):
                power[row] += on[row] * min(most[row] - least[row], total_mw - power.sum())
            best = min(best, power @ cost + on @ on_cost)
    return best


@pytest.mark.parametrize("seed", range(40))
def test_an_owners_dispatch_is_the_cheapest_of_all_commitments(seed):
    random = np.random.default_rng(seed)
    least = random.uniform(20, 200, 6)
    most = least + random.choice([0, 100, 300], 6)
    cost, on_cost = random.uniform(10, 60, 6), random.choice([-1500.0, 0, 800, 4000], 6)
    on = random.random(6) < 0.7
    must_stay, awarded = on & (random.random(6) < 0.3), on * random.uniform(least, most)
    power = redispatch(np.array([0, 6]), awarded, least, most, cost, on_cost, must_stay)
    running = power > 1e-6
    assert power.sum() == pytest.approx(awarded.sum())
    assert ((power >= least * running - 1e-6) & (power <= most + 1e-6) & (running >= must_stay)).all()
    best = cheapest(awarded.sum(), least, most, cost, on_cost, must_stay)
    assert power @ cost + running @ on_cost == pytest.approx(best, abs=0.01)


def test_power_moves_within_an_owner_and_never_between_owners():
    limits = np.full(3, 100.0), np.full(3, 500.0)
    costs = np.array([20.0, 50, 90]), np.zeros(3)
    power = redispatch(np.array([0, 2, 3]), np.full(3, 100.0), *limits, *costs, np.zeros(3, dtype=bool))
    assert power.tolist() == [200, 0, 100]
