import numpy as np
import pytest

from firmflex.aggregation.backup import Backup

FLEETS = {
    "equal": np.full(200, 5.0),
    "few": np.array([100.0, 60, 5, 5]),
    "one giant": np.r_[500.0, np.full(300, 3.0)],
}


def margin_kw(backup, shares_kw):
    sums = shares_kw.sum(), shares_kw.max(), (shares_kw**2).sum()
    return backup.margin_kw(*(np.array([value]) for value in sums))[0]


@pytest.mark.parametrize("shares_kw", FLEETS.values(), ids=FLEETS)
@pytest.mark.parametrize(("rate", "reliability"), [(0.02, 0.99), (0.1, 0.9), (0.005, 0.999)])
def test_the_margin_covers_random_failures_as_often_as_asked(shares_kw, rate, reliability):
    lost_kw = (np.random.default_rng(0).random((20_000, len(shares_kw))) < rate) @ shares_kw
    needed_kw = margin_kw(Backup(failure_rate=rate, reliability=reliability), shares_kw)
    assert (lost_kw <= needed_kw).mean() >= reliability


def test_a_large_pool_needs_little_more_than_its_failure_rate():
    assert 0.02 < margin_kw(Backup(failure_rate=0.02), np.ones(10_000)) / 10_000 < 0.026


def test_the_margin_scales_with_the_shares_and_nothing_needs_none():
    backup, shares_kw = Backup(largest_unit=True, failure_rate=0.05), FLEETS["equal"]
    assert margin_kw(backup, shares_kw / 4) == pytest.approx(margin_kw(backup, shares_kw) / 4)
    assert margin_kw(backup, 0 * shares_kw) == 0
