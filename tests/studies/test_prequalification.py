import math

import pytest

from firmflex.errors import InputError
from firmflex.studies.prequalification import Trial, prequalify
from tests.fleets import battery, scenario_of

POOL = scenario_of([battery("a", capacity_kwh=100), battery("b", capacity_kwh=100)])


@pytest.mark.parametrize(
    ("product", "response_seconds", "passed"), [("fcr", 5, True), ("fcr", 20, False), ("afrr_neg", 20, True)]
)
def test_pool_passes_if_it_is_fast_enough_for_the_product(product, response_seconds, passed):
    results = prequalify(POOL, Trial(product, "08:00", response_seconds=response_seconds))
    assert results.summary["passed"] is passed
    assert results.summary["seconds_to_reach"] == math.floor(response_seconds * math.log(20))
    assert results.tables["course"].delivered_kw.min() == pytest.approx(-20, abs=1e-3)


def test_nonsense_tolerance_is_refused():
    with pytest.raises(InputError, match="tolerance"):
        prequalify(POOL, Trial("fcr", "08:00", tolerance=math.nan))
