"""A pool of home batteries overloads a village's transformer, and a feeder limit removes that.

mosaik couples three simulators: FirmFlex's agents, FirmFlex's device physics, and a pandapower grid.
Run it with `python examples/feeder/overload.py`.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower

import firmflex

STEP_S = 900
HOMES = 30
HOUSEHOLD_KW, BATTERY_KW = 1.5, 10.0
# What the batteries may draw or feed together: the 250 kVA transformer less households, losses and a margin.
FEEDER_LIMIT_KW = 180.0
SCENARIO = """
start: 2025-05-01
day_ahead: prices.csv
series: prices.csv
devices: devices.csv
markets:
  afrr_pos: {capacity_price: 20, activation: 0.3, energy_price: value, min_bid_kw: 10, bid_step_kw: 10}
"""


def village(battery_kw: float) -> firmflex.Scenario:
    """Thirty batteries that charge in a cheap night, and sell upward reserve."""
    hours = np.arange(24)
    prices = 90 - 60 * np.exp(-((hours - 3) ** 2) / 2) + 70 * np.exp(-((hours - 19) ** 2) / 2)
    files = {
        "scenario.yaml": [SCENARIO],
        "prices.csv": [
            "time,value",
            *(f"2025-05-01T{hour:02}:00+02:00,{prices[hour]:.2f}" for hour in hours),
        ],
        "devices.csv": [
            "id,type,power_kw,capacity_kwh,efficiency,soc,wear_eur_per_mwh",
            *(f"home-{number},battery,{battery_kw},20,0.95,0.3,20" for number in range(HOMES)),
        ],
    }
    with TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines))
        return firmflex.load_scenario(Path(folder, "scenario.yaml"))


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
        # Only the loads change, so the grid's matrices serve again.
        pandapower.runpp(net, numba=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
        self._percent.append(
            float(max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()))
        )
        return time + STEP_S

    def loadings(self):
        return self._percent


def simulate(scenario: firmflex.Scenario) -> tuple[list[float], list[dict]]:
    """Returns the grid's loading in percent by step, and the pool's activations."""
    simulators = {
        "Pool": {"python": "firmflex.mosaik:Pool"},
        "Devices": {"python": "firmflex.mosaik:Devices"},
        "Grid": {"python": f"{__name__}:Grid"},
    }
    with mosaik.World(simulators, cache=False, skip_greetings=True, configure_logging=False) as world:
        pool, physics = (world.start(name, scenario=scenario) for name in ("Pool", "Devices"))
        grid = world.start("Grid")
        homes = grid.Home.create(HOMES)
        for agent, device, home in zip(pool.Fleet().children, physics.Fleet().children, homes, strict=True):
            world.connect(agent, device, "setpoint_kw")
            world.connect(device, home, "power_kw")
            readings = {"power_kw": None, "state_kwh": None}
            world.connect(device, agent, *readings, time_shifted=True, initial_data=readings)
        # One step beyond the day brings the last readings.
        world.run(97 * STEP_S, print_progress=False, shutdown=False)
        return grid.loadings(), pool.activations()


def main() -> None:
    # An equal part of the limit for each battery is safe, but wastes what others leave unused.
    for title, battery_kw in {"No limit": BATTERY_KW, "Feeder limit": FEEDER_LIMIT_KW / HOMES}.items():
        percent, activations = simulate(village(battery_kw))
        requested, delivered = (
            sum(a[key] for a in activations) / 4 for key in ("requested_kw", "delivered_kw")
        )
        print(
            f"{title}: highest loading {max(percent):.0f} %, {sum(value > 100 for value in percent)} steps "
            f"overloaded, {delivered:.0f} of {requested:.0f} kWh of reserve delivered"
        )


if __name__ == "__main__":
    main()
