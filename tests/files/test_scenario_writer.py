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


@pytest.mark.parametrize(
    "stays",
    [
        ["10:05-10:10"],
        ["09:00-10:00", "10:00-10:05", "10:06-10:07", "10:08-10:20", "10:25-12:00"],
        ["10:01-10:02", "10:03-10:04", "10:15-11:00"],
    ],
)
def test_stays_with_no_whole_step_survive_saving(tmp_path, stays):
    path = write_scenario(demo_scenario(30), tmp_path / "first")
    car = next(device.id for device in load_scenario(path).devices if device.type == "ev")
    rows = "".join(f"{car},2025-04-15 {stay[:5]},2025-04-15 {stay[6:]},0.3,0.4\n" for stay in stays)
    path.with_name("ev_sessions.csv").write_text("device,arrive,leave,soc,target_soc\n" + rows)

    def sessions(scenario):
        # All empty ranges are equal, so their ends are compared.
        own = next(device.sessions for device in scenario.devices if device.id == car)
        return [(one.steps.start, one.steps.stop, one.soc, one.target_soc) for one in own]

    saved = load_scenario(path)
    assert any(start == stop for start, stop, *_ in sessions(saved))
    assert sessions(load_scenario(write_scenario(saved, tmp_path / "second"))) == sessions(saved)
