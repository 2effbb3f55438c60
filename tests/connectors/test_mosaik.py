import asyncio
import inspect
import re
import subprocess
import sys
import threading
from datetime import date
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
import pytest

import firmflex
from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from firmflex.market.terms import ReserveMarket
from firmflex.mosaik import Devices
from firmflex.timeline import Horizon

ROOT = Path(__file__).resolve().parents[2]
PRICES = 80 + 30 * np.sin(np.arange(96) / 10)
BATTERY = {"power_kw": 10, "capacity_kwh": 100, "efficiency": 1, "soc": 0.5, "wear_eur_per_mwh": 100}
MARKET = ReserveMarket("afrr_pos", np.full(96, 0.2), PRICES, np.full(96, 50.0), min_bid_kw=1, bid_step_kw=1)
SCENARIO = firmflex.Scenario(
    Horizon(date(2025, 5, 1)), PRICES, [Device("one", "battery", BATTERY)], markets={"afrr_pos": MARKET}
)


class Foreign(mosaik_api_v3.Simulator):
    """A battery that knows nothing of FirmFlex. `fault` happens in its second step."""

    def __init__(self):
        model = {"public": True, "params": ["fault"], "attrs": ["setpoint_kw", "power_kw", "state_kwh"]}
        super().__init__({"type": "time-based", "models": {"Battery": model}})
        self.state_kwh = 50.0

    def create(self, num, model, fault):
        self.fault = fault
        return [{"eid": "battery", "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = self.fault if time == 900 else None
        if self.now == "disconnects":
            raise SystemExit
        [setpoint_kw] = inputs["battery"]["setpoint_kw"].values()
        self.power_kw = 0.0 if self.now == "refuses" else setpoint_kw or 0.0
        self.state_kwh -= self.power_kw / 4
        return time + 900

    def get_data(self, outputs):
        return {
            "battery": {
                "power_kw": "much" if self.now == "garbles" else self.power_kw,
                "state_kwh": self.state_kwh,
            }
        }


def play(simulator, make):
    simulators = {"Pool": {"python": "firmflex.mosaik:Pool"}, "Other": simulator}
    loop = asyncio.new_event_loop()
    options = {"cache": False, "skip_greetings": True, "configure_logging": False, "asyncio_loop": loop}
    with mosaik.World(simulators, {"start_timeout": 60}, **options) as world:
        pool = world.start("Pool", scenario=SCENARIO)
        [agent], device = pool.Fleet().children, make(world)
        world.connect(agent, device, "setpoint_kw")
        readings = {"power_kw": None, "state_kwh": None}
        world.connect(device, agent, *readings, time_shifted=True, initial_data=readings)
        world.run(97 * 900, print_progress=False, shutdown=False)
        return [(row["requested_kw"], row["delivered_kw"]) for row in pool.activations()]


def play_foreign(fault, folder):
    """The foreign simulator is a process of its own, which mosaik reaches over TCP."""
    source = (
        "import mosaik_api_v3\n" + inspect.getsource(Foreign) + "mosaik_api_v3.start_simulation(Foreign())"
    )
    (folder / "foreign.py").write_text(source)
    command = {"cmd": "%(python)s foreign.py %(addr)s", "cwd": str(folder)}
    return play(command, lambda world: world.start("Other").Battery(fault=fault))


@pytest.mark.slow
def test_own_devices_as_a_simulator_repeat_a_plain_run_exactly():
    devices = {"python": "firmflex.mosaik:Devices"}
    coupled = play(devices, lambda world: world.start("Other", scenario=SCENARIO).Fleet().children[0])
    plain = firmflex.run(SCENARIO)._outcome.delivery.activations
    assert coupled == [(row.requested_kw, row.delivered_kw) for row in plain]
    assert coupled[0][1] > 0


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["refuses", "garbles"])
def test_foreign_device_delivers_except_in_the_step_of_its_fault(fault, tmp_path):
    (asked_kw, first_kw), (_, second_kw), _, fourth = play_foreign(fault, tmp_path)[:4]
    assert first_kw == pytest.approx(asked_kw) and asked_kw > 0
    assert second_kw == 0
    assert fourth == pytest.approx((asked_kw, asked_kw))


@pytest.mark.slow
def test_simulator_that_disconnects_ends_the_agents_too(tmp_path):
    with pytest.raises(mosaik.exceptions.ConnectionClosedError, match="Other-0"):
        play_foreign("disconnects", tmp_path)
    assert "firmflex-agents" not in [thread.name for thread in threading.enumerate()]


def test_time_resolution_must_divide_a_step():
    with pytest.raises(InputError, match="does not divide"):
        Devices().init("Devices-0", 7.0, scenario=SCENARIO)


@pytest.mark.slow
def test_example_overloads_the_feeder_until_it_is_limited():
    done = subprocess.run(
        [sys.executable, ROOT / "examples/feeder/overload.py"], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    free, limited = (
        [int(number) for number in re.findall(r"\d+", line)] for line in done.stdout.splitlines()
    )
    assert free[0] > 100 > limited[0]
    assert limited[2] == limited[3] > 0
