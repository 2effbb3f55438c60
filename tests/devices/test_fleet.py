import numpy as np
import pytest

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from tests.fleets import DAY, battery, car, chp, group_of, heat_pump


def states(group):
    return group.stores.states_kwh(group.schedule_kw(DAY.steps))[0]


def test_battery_loses_its_efficiency_each_way():
    stores = build_fleet([battery(efficiency=0.8)], {}, DAY).stores
    power_kw = np.zeros((1, 96))
    power_kw[0, :2] = -10, 4
    assert stores.states_kwh(power_kw)[0, :2] == pytest.approx([12, 10.75])


def test_room_settles_where_heating_equals_loss():
    stores = build_fleet([heat_pump(capacity_kwh_per_k=0.2)], {}, DAY).stores
    assert stores.states_kwh(np.full((1, 96), -1.4))[0, -1] / 0.2 == pytest.approx(1.4 * 3 * 5)


def test_chp_makes_the_heat_that_its_store_lacks():
    group = group_of([chp()])
    assert group.schedule_kw(DAY.steps).sum() * 0.25 * 2 == pytest.approx(240 - 25)


def test_car_charges_only_while_plugged_in_and_leaves_at_its_target():
    schedule_kw = group_of([car(20, 40, 0.25, 0.75)]).schedule_kw(DAY.steps)[0]
    assert not schedule_kw[:20].any() and not schedule_kw[40:].any()
    assert schedule_kw.sum() * 0.25 == pytest.approx(-20)


def test_car_that_stays_beyond_the_horizon_charges_only_what_it_cannot_charge_later():
    assert group_of([car(80, 100, 0.25, 0.75)]).schedule_kw(DAY.steps).sum() * 0.25 == pytest.approx(-10)


def test_short_stay_moves_the_target_with_a_warning():
    assert (
        "car: a limit or target is out of reach" in build_fleet([car(20, 22, 0.25, 1)], {}, DAY).warnings[0]
    )
    assert group_of([car(20, 22, 0.25, 1)]).schedule_kw(DAY.steps)[0, 20:22] == pytest.approx([-10, -10])


def test_battery_below_its_minimum_heads_back_at_full_power_from_its_true_state():
    assert states(group_of([battery(soc=0, min_soc=0.3)]))[:3] == pytest.approx([2.5, 5, 6])


def test_final_target_above_the_band_moves_to_the_band():
    device = battery(soc=1, max_soc=0.8)
    assert build_fleet([device], {}, DAY).warnings
    assert states(group_of([device]))[-1] == pytest.approx(16)


def test_heat_demand_that_cannot_be_met_is_an_error_with_its_time():
    with pytest.raises(InputError, match=r"'chp'.*heat demand cannot be met at 2025-05-01T01:15"):
        build_fleet([chp(heat_demand_kw=40)], {}, DAY)


def test_chp_final_target_out_of_reach_is_only_a_warning():
    assert build_fleet([chp(heat_demand_kw=20, final_soc=1)], {}, DAY).warnings


def test_all_bad_values_come_at_once_with_their_place():
    devices = [
        Device("a", "battery", {**battery().values, "efficiency": 95}, place="devices.csv, line 2"),
        Device("b", "pv", {"peak_kw": 5, "profile": "sun"}, place="devices.csv, line 3"),
    ]
    with pytest.raises(InputError) as caught:
        build_fleet(devices, {"sun": np.linspace(1, -1, 96)}, DAY)
    assert "line 2, device 'a': efficiency is 95" in str(caught.value)
    assert "in series 'sun' at 2025-05-01T12:00" in str(caught.value)


def test_own_plan_is_followed_and_one_that_breaks_a_limit_is_refused():
    assert group_of([battery(schedule_kw=-0.1)]).schedule_kw(DAY.steps) == pytest.approx(-0.1)
    with pytest.raises(InputError, match="schedule_kw breaks a limit or target at 2025-05-01T01:00"):
        build_fleet([battery(schedule_kw=10)], {}, DAY)
