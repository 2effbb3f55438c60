from datetime import date

import numpy as np
import pytest

from firmflex.connectors.live import LiveConnector
from firmflex.containers.device_config import load_device_config
from firmflex.devices.fleet import build_fleet
from firmflex.protocols.clock import SimulatedClock
from firmflex.timeline import Horizon
from tests.connectors.steps import BATTERY, CAR, HEAT_PUMP, PV

DAY = Horizon(date(2025, 5, 5))
CHP = {
    "id": "chp", "type": "chp", "power_kw": 4, "electric_efficiency": 0.3, "thermal_efficiency": 0.6,
    "heat_demand_kw": 3, "store_kwh": 40, "soc": 0.5, "fuel_eur_per_mwh": 50,
}  # fmt: skip


@pytest.fixture
def simulated(config):
    def make(device, **more):
        loaded, clock = load_device_config(config(device, {"type": "simulated"}, **more)), SimulatedClock()
        clock.observe(DAY.steps.start * 900)
        return LiveConnector(loaded.model, loaded.link, loaded.safety, clock), clock

    return make


@pytest.mark.parametrize("device", [BATTERY | {"efficiency": 0.9}, HEAT_PUMP | {"room_c": 22}, CHP])
async def test_device_follows_the_same_physics_as_in_a_scenario(simulated, device):
    connector, clock = simulated(device)
    stores = build_fleet([connector.model.device], {}, DAY).stores
    power_kw = np.random.default_rng(1).uniform(stores.min_kw, stores.max_kw) / 2
    for column, state_kwh in enumerate(stores.states_kwh(power_kw)[0, :8]):
        await connector.link.send(power_kw[0, column], 960)
        for share in (0.3, 1):
            clock.observe((DAY.steps.start + column + share) * 900)
            measured = connector.read(DAY.steps.start + column + 1)
        assert measured.state_kwh[0] == pytest.approx(state_kwh)
        assert measured.power_kw[0] == pytest.approx(power_kw[0, column])


async def test_battery_stops_at_its_limit_and_rests_once_its_setpoint_has_run_out(simulated):
    connector, clock = simulated(BATTERY | {"min_soc": 0.1})
    for power_kw, valid_s, state_kwh in ((5, 86_400, 2), (-5, 1800, 4.5)):
        await connector.link.send(power_kw, valid_s)
        clock.observe(clock.now() + 6 * 3600)
        assert connector.read(0).state_kwh[0] == pytest.approx(state_kwh)
        assert connector.telemetry.values["power"] == pytest.approx(0, abs=1e-9)


def test_car_comes_each_evening_and_charges_to_its_target_on_its_own(simulated):
    connector, clock = simulated(CAR, car={"leave": "07:00"})
    seen = []
    for hour in (12, 18, 30, 32, 42):
        clock.observe(DAY.steps.start * 900 + hour * 3600)
        connector.link.catch_up()
        now = connector.telemetry.situation()
        seen.append(now.stay and (round(now.state_kwh / 60, 6), DAY.local(now.stay.stop).hour))
    assert seen == [None, (0.2, 7), (0.8, 7), None, (0.2, 7)]


def test_plant_feeds_what_its_series_says(simulated, tmp_path):
    rows = "".join(f"2025-05-05T{hour:02}:00+02:00,{hour / 100}\n" for hour in range(24))
    (tmp_path / "sun.csv").write_text(f"time,sun\n{rows}")
    connector, clock = simulated(PV | {"profile": "sun"}, series="sun.csv")
    clock.observe(clock.now() + 13 * 3600)
    connector.link.catch_up()
    assert connector.telemetry.values["power"] == pytest.approx(1.3)
