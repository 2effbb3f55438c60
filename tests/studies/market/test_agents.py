import pandas as pd
import pytest

from firmflex import FirmFlexError, demo_scenario
from firmflex.studies.market import study_market
from firmflex.studies.market.example import FIRST_DAY, example_system
from firmflex.studies.market.storage import StoragePlants

SYSTEM = example_system(days=1)


def test_agents_over_mqtt_make_the_same_prices_as_in_process():
    joining = {"pool": demo_scenario(5, start=FIRST_DAY), "pool_copies": 1000}
    here, there = study_market(SYSTEM, **joining), study_market(SYSTEM, agents=True, **joining)
    assert there.tables["prices"].equals(here.tables["prices"])
    for name in ("heat", "reserve", "dispatch", "units"):
        pd.testing.assert_frame_equal(there.tables[name], here.tables[name])


def test_an_agent_that_fails_ends_the_study_with_its_reason(mosquitto, monkeypatch):
    def broken(self, step, counts):
        raise FirmFlexError("the lake is frozen")

    monkeypatch.setattr(StoragePlants, "close", broken)
    with pytest.raises(FirmFlexError, match="participant-3 failed: the lake is frozen"):
        study_market(SYSTEM, broker=mosquitto.url)
