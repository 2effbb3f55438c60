from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from firmflex.errors import InputError
from firmflex.files.scenario import load_scenario
from firmflex.files.scenario_writer import write_scenario
from firmflex.synthetic import demo_scenario


@pytest.mark.parametrize("start", [date(2025, 3, 30), date(2025, 10, 25)])
def test_a_saved_scenario_loads_as_it_was(tmp_path, start):
    saved = demo_scenario(30, seed=4, start=start, days=2)
    loaded = load_scenario(write_scenario(saved, tmp_path / "new"))
    assert (loaded.horizon, loaded.seed) == (saved.horizon, saved.seed)
    assert [replace(device, place="") for device in loaded.devices] == saved.devices
    np.testing.assert_allclose(loaded.day_ahead_eur_per_mwh, saved.day_ahead_eur_per_mwh, rtol=1e-12)
    for name in ("sun", "cop", "outdoor"):
        np.testing.assert_allclose(loaded.series[name], saved.series[name], rtol=1e-12)
    for name, market in saved.markets.items():
        for key in ("activation", "capacity_price", "energy_price_eur_per_mwh", "min_bid_kw"):
            np.testing.assert_allclose(getattr(loaded.markets[name], key), getattr(market, key), rtol=1e-12)


def test_planning_keys_survive_saving(tmp_path):
    scenario = demo_scenario(6)
    markets = {"afrr_pos": replace(scenario.markets["afrr_pos"], hold_minutes=60)}
    saved = replace(scenario, markets=markets, joint_planning=False, aggregator_fee=0.2)
    loaded = load_scenario(write_scenario(saved, tmp_path))
    assert (loaded.joint_planning, loaded.aggregator_fee) == (False, 0.2)
    assert loaded.markets["afrr_pos"].hold_minutes == 60


def test_published_results_are_refused_before_anything_is_written(tmp_path):
    scenario = demo_scenario(6)
    market = replace(scenario.markets["afrr_pos"], capacity_price=None, results={})
    with pytest.raises(InputError, match="afrr_pos"):
        write_scenario(replace(scenario, markets={"afrr_pos": market}), tmp_path)
    assert list(tmp_path.iterdir()) == []
