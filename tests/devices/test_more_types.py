import numpy as np
import pytest

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from firmflex.sites.figures import reactive_kvar
from tests.fleets import DAY, battery, chp, group_of


def tank(**values):
    return Device(
        "tank", "water_heater", {"power_kw": 2, "store_kwh": 10, "soc": 0.5, "heat_demand_kw": 1, **values}
    )


def stores_of(device, **series):
    return build_fleet([device], series, DAY).stores


def test_water_heater_replaces_what_is_drawn_off():
    assert group_of([tank(cop=2)]).schedule_kw(DAY.steps).sum() / 4 == pytest.approx(-12)


def test_hot_water_beyond_reach_is_an_error_but_an_overfull_tank_is_not():
    with pytest.raises(InputError, match="heat demand cannot be met at 2025-05-01T01:15"):
        stores_of(tank(heat_demand_kw=6))
    assert build_fleet([tank(soc=1, max_soc=0.6)], {}, DAY).warnings


def test_cold_store_removes_the_heat_that_leaks_in():
    room = {"room_c": -18, "min_room_c": -24, "max_room_c": -18, "capacity_kwh_per_k": 5}
    values = {"power_kw": 4, "cop": 2, "outdoor_c": 22, "resistance_k_per_kw": 10, **room}
    np.testing.assert_allclose(
        group_of([Device("", "cold_store", values)]).schedule_kw(DAY.steps), -2, atol=1e-3
    )


def test_wind_follows_its_power_curve():
    mill = Device("mill", "wind", {"peak_kw": 100, "wind_m_per_s": "wind"})
    most_kw = stores_of(mill, wind=np.resize([2.0, 6, 12, 20, 25], 96)).max_kw[0, :5]
    np.testing.assert_allclose(most_kw, [0, 100 * 189 / 1701, 100, 100, 0])


@pytest.mark.parametrize("device", [battery(loss_per_day=0.2), chp(loss_per_day=0.2, heat_demand_kw=0)])
def test_store_at_rest_loses_its_share_in_a_day(device):
    stores = stores_of(device)
    assert stores.states_kwh(np.zeros((1, 96)))[0, -1] == pytest.approx(0.8 * stores.initial_kwh[0])


def test_inverter_limits_active_power_and_leaves_the_rest_as_reactive():
    device = battery(inverter_kva=5)
    assert (stores_of(device).min_kw.min(), stores_of(device).max_kw.max()) == (-5, 5)
    held = {"afrr_neg": np.array([[0.0, 1, 1]]), "fcr": np.array([[0.0, 0, 1]])}
    ranges = reactive_kvar([device], np.array([[3.0, -3, -3]]), held)
    np.testing.assert_allclose(ranges["battery"], [4, 3, 0])
