"""A pool of home batteries overloads a village's transformer, and a feeder limit removes that.

mosaik couples three simulators: FirmFlex's agents, FirmFlex's device physics, and a pandapower grid.
Run it with `python examples/feeder/overload.py`.
"""

from dataclasses import replace
from datetime import date

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower

from firmflex import Scenario
from firmflex.devices.kinds import Device
from firmflex.market.terms import ReserveMarket
from firmflex.timeline import STEP_SECONDS, Horizon

HOMES = 30
HOUSEHOLD_KW = 1.5
# What the batteries may draw or feed together: the 250 kVA transformer less households, losses and a margin.
FEEDER_LIMIT_KW = 180.0


def village() -> Scenario:
    """Thirty batteries that charge in a cheap night, and sell upward reserve of which a third is called."""
    horizon, hour = Horizon(date(2025, 5, 1)), np.arange(96) / 4
    prices = 90 - 60 * np.exp(-((hour - 3) ** 2) / 2) + 70 * np.exp(-((hour - 19) ** 2) / 2)
    battery = {"power_kw": 10, "capacity_kwh": 20, "efficiency": 0.95, "soc": 0.3, "wear_eur_per_mwh": 20}
    devices = [Device(f"home-{number}", "battery", battery) for number in range(HOMES)]
    market = ReserveMarket(
        "afrr_pos",
        np.full(96, 1 / 3),
        prices,
        capacity_price=np.full(96, 20.0),
        min_bid_kw=10,
        bid_step_kw=10,
    )
    return Scenario(horizon, prices, devices, markets={"afrr_pos": market})


def within_feeder_limit(scenario: Scenario, limit_kw: float) -> Scenario:
    """Give each battery an equal part of the limit. That is safe, but wastes what others leave unused."""
    part_kw = limit_kw / len(scenario.devices)
    devices = [
        replace(device, values={**device.values, "power_kw": min(device.values["power_kw"], part_kw)})
        for device in scenario.devices
    ]
    return replace(scenario, devices=devices)


class Grid(mosaik_api_v3.Simulator):
    """A transformer with three cables of ten homes each. Keeps the highest loading of each step."""

    def __init__(self):
        home = {"public": True, "params": [], "attrs": ["power_kw"]}
        super().__init__({"type": "time-based", "models": {"Home": home}, "extra_methods": ["loadings"]})
        self._net = net = pandapower.create_empty_network()
        upper, self._busbar = pandapower.create_bus(net, 20), pandapower.create_bus(net, 0.4)
        pandapower.create_ext_grid(net, upper)
        pandapower.create_transformer(net, upper, self._busbar, "0.25 MVA 20/0.4 kV")
        self._percent = []

    def create(self, num, model):
        for number in range(num):
            before = self._busbar if number % 10 == 0 else self._net.bus.index[-1]
            bus = pandapower.create_bus(self._net, 0.4)
            pandapower.create_line(self._net, before, bus, 0.02, "NAYY 4x150 SE")
            pandapower.create_load(self._net, bus, 0.0)
        return [{"eid": str(number), "type": model} for number in range(num)]

    def step(self, time, inputs, max_advance):
        net = self._net
        fed_kw = np.array([sum(inputs[str(home)]["power_kw"].values()) for home in net.load.index])
        net.load["p_mw"] = (HOUSEHOLD_KW - fed_kw) / 1000
        pandapower.runpp(net, numba=False)
        self._percent.append(
            float(max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()))
        )
        return time + STEP_SECONDS

    def loadings(self):
        return self._percent


def simulate(scenario: Scenario) -> tuple[list[float], list[dict]]:
    """Returns the grid's loading in percent by step, and the pool's activations."""
    simulators = {
        "Pool": {"python": "firmflex.mosaik:Pool"},
        "Devices": {"python": "firmflex.mosaik:Devices"},
        "Grid": {"python": f"{__name__}:Grid"},
    }
    with mosaik.World(simulators, cache=False, skip_greetings=True, configure_logging=False) as world:
        pool, physics = (world.start(name, scenario=scenario) for name in ("Pool", "Devices"))
        grid = world.start("Grid")
        homes = grid.Home.create(len(scenario.devices))
        for agent, device, home in zip(pool.Fleet().children, physics.Fleet().children, homes, strict=True):
            world.connect(agent, device, "setpoint_kw")
            world.connect(device, home, "power_kw")
            readings = {"power_kw": None, "state_kwh": None}
            world.connect(device, agent, *readings, time_shifted=True, initial_data=readings)
        world.run((len(scenario.horizon.steps) + 1) * STEP_SECONDS, print_progress=False, shutdown=False)
        return grid.loadings(), pool.activations()


def main() -> None:
    cases = {"No limit": village(), "Feeder limit": within_feeder_limit(village(), FEEDER_LIMIT_KW)}
    for title, scenario in cases.items():
        percent, activations = simulate(scenario)
        requested, delivered = (
            sum(a[key] for a in activations) / 4 for key in ("requested_kw", "delivered_kw")
        )
        print(
            f"{title}: highest loading {max(percent):.0f} %, {sum(value > 100 for value in percent)} steps "
            f"overloaded, {delivered:.0f} of {requested:.0f} kWh of reserve delivered"
        )


if __name__ == "__main__":
    main()
