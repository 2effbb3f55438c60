from datetime import date

import pytest

from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError
from firmflex.synthetic import demo_scenario


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("start", "days"), [(date(2025, 3, 30), 1), (date(2025, 10, 26), 1), (date(2024, 12, 30), 4)]
)
def test_every_device_can_keep_its_limits(start, days, seed):
    scenario = demo_scenario(500, seed, start, days)
    fleet = build_fleet(scenario.devices, scenario.series, scenario.horizon)
    assert fleet.warnings == []
    assert len(set(fleet.ids)) == 500


def test_six_devices_are_one_of_each_type():
    types = {device.type for device in demo_scenario(6).devices}
    assert types == {"battery", "ev", "heat_pump", "chp", "pv", "load"}


def test_the_demo_is_labelled_and_trades_at_real_sizes_with_negative_noon_prices():
    scenario = demo_scenario()
    assert "synthetic" in scenario.title
    assert {(market.min_bid_kw, market.bid_step_kw) for market in scenario.markets.values()} == {(1000, 1000)}
    assert 4 <= (scenario.day_ahead_eur_per_mwh[44:64] < 0).sum() <= 12
    assert all(0 < market.activation.max() <= 1 for market in scenario.markets.values())


def test_a_cars_stays_are_in_order_and_apart():
    cars = [device for device in demo_scenario(days=3).devices if device.type == "ev"]
    assert {car.values["discharge_kw"] > 0 for car in cars} == {True, False}
    for car in cars:
        edges = [edge for session in car.sessions for edge in (session.steps.start, session.steps.stop)]
        assert len(edges) >= 6
        assert edges == sorted(set(edges))


def test_the_seed_decides_the_fleet_and_the_fleets_size_leaves_prices_alone():
    assert demo_scenario(40, seed=1).devices == demo_scenario(40, seed=1).devices
    assert demo_scenario(40, seed=1).devices != demo_scenario(40, seed=2).devices
    assert (demo_scenario(1).day_ahead_eur_per_mwh == demo_scenario(40).day_ahead_eur_per_mwh).all()


@pytest.mark.parametrize("bad", [{"devices": 0}, {"days": 0}, {"seed": -1}])
def test_an_impossible_argument_is_bad_input(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        demo_scenario(**bad)
