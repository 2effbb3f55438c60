"""Sites for tests, and a day of random calls played through one."""

from dataclasses import replace

import numpy as np

from firmflex.connectors.simulated_site import SimulatedSite
from firmflex.devices.kinds import Device
from firmflex.devices.rules import RunningRules
from firmflex.flexibility.envelope import CAP, RESTART, ROOM, WEIGHT
from firmflex.flexibility.group import Outlook
from firmflex.sites.description import SiteTerms
from firmflex.sites.meter import SiteMeter
from firmflex.sites.portfolio import Portfolio
from tests.fleets import DAY, battery, car, chp, heat_pump

FIRST = DAY.steps.start


def home(device, site="home", **rules):
    return replace(device, site=site, running=RunningRules(**rules) if rules else None)


def load(kw, name="load"):
    return Device(name, "load", {"peak_kw": 1, "profile": kw})


def pump(**values):
    return Device("pump", "central_heat_pump", {"power_kw": 2, "cop": 3, **values})


def engine(**values):
    unit = {"power_kw": 2, "electric_efficiency": 0.3, "thermal_efficiency": 0.6, "fuel_eur_per_mwh": 60}
    return Device("engine", "central_chp", unit | values)


def boiler(**values):
    return Device("boiler", "boiler", {"heat_kw": 8, "efficiency": 0.9, "fuel_eur_per_mwh": 60, **values})


def job(name="job", **values):
    return Device(name, "job", {"power_kw": 2, "minutes": 60, **values})


def plans(devices, sites=(), feeders=(), prices=50.0, series=None):
    portfolio = Portfolio(devices, sites, feeders, series or {}, DAY)
    return portfolio.plans(np.broadcast_to(prices, 96).astype(float))


def plan(devices, prices=50.0, series=None, solver="search", **terms):
    return plans(devices, [SiteTerms("home", terms, solver=solver)], prices=prices, series=series)[0]


def started(site_plan, prices=50.0, lead_steps=2):
    meter = SiteMeter(SimulatedSite(site_plan.site, FIRST), FIRST)
    meter.start(site_plan, Outlook(FIRST, np.broadcast_to(prices, 96).astype(float), 5.0, lead_steps))
    return meter


def random_site(random, name="home"):
    """A mix of units that a boiler and a dimmable connection always leave feasible, with its terms."""
    uniform, pick = random.uniform, random.choice
    series = {
        f"{name} sun": np.sin(np.linspace(-2, 5, 96)).clip(min=0),
        f"{name} heat": uniform(1, 5, 96),
        f"{name} load": uniform(0.2, 1.5, 96),
        f"{name} limit": np.where(np.arange(96) // 12 == random.integers(8), 4.2, uniform(6, 20)),
    }

    def rules(least_kw):
        kinds = [{}, {"on_off": True}, {"min_power_kw": least_kw}, {"ramp_kw_per_minute": uniform(0.03, 0.4)}]
        kinds.append({"min_power_kw": least_kw, "min_run_minutes": 45, "min_rest_minutes": 30})
        return kinds[pick(5, p=[0.3, 0.25, 0.25, 0.1, 0.1])]

    cells = {"capacity_kwh": uniform(3, 25), "efficiency": pick([1, 0.9]), "loss_per_day": pick([0, 0.1])}
    arrival, taper = int(random.integers(0, 40)), {"taper_soc": pick([1, 0.6])}
    optional = [
        (Device("pv", "pv", {"peak_kw": uniform(2, 9), "profile": f"{name} sun"}), {}),
        (
            car(arrival, arrival + 50, 0.4, 0.8, discharge_kw=pick([0, 5])),
            {"min_power_kw": pick([0, 1.4])} | taper,
        ),
        (pump(), rules(0.7)),
        (engine(), rules(0.8)),
        (heat_pump(), {"min_power_kw": pick([0, 0.5])}),
        (chp(power_kw=2, heat_demand_kw=1.5, store_kwh=12), {"min_power_kw": pick([0, 0.5])}),
        (job(), {"deadline": FIRST + 60}),
    ]
    units = [(load(f"{name} load"), {}), (boiler(), {}), (battery(power_kw=uniform(2, 6), **cells), taper)]
    units += [unit for unit in optional if random.random() < 0.55]
    devices = [home(replace(device, id=f"{name} {device.id}"), name, **own) for device, own in units]
    terms = {
        "heat_demand_kw": f"{name} heat",
        "heat_store_kwh": uniform(5, 30),
        "heat_store_kw": pick([4, 50]),
        "heat_loss_per_day": pick([0, 0.2]),
        "import_limit_kw": f"{name} limit",
        "export_limit_kw": uniform(2, 10),
        "levy_eur_per_mwh": pick([0, 120]),
    }
    return devices, SiteTerms(name, terms), series


def random_share(random, envelope):
    """A share on the edge of an envelope, filled in a random order."""
    share, segment = np.zeros(envelope.shape[1]), np.cumsum(envelope[RESTART])
    for step in random.permutation(len(share)):
        own = segment == segment[step]
        left = (envelope[ROOM] - np.cumsum(envelope[WEIGHT] * share * own))[step:][own[step:]].min()
        most = left / envelope[WEIGHT, step] if envelope[WEIGHT, step] else np.inf
        share[step] = max(min(envelope[CAP, step] * random.choice([1, 1, 1, 0.6]), most), 0)
    return share[None]


def play(meter, calls):
    """Run the day with the shares that `calls(step)` gives by product. Returns the working points."""
    group = meter.group
    working_kw = np.zeros(96)
    for column, step in enumerate(DAY.steps):
        group.advance(step, meter.read(step).state_kwh)
        working_kw[column] = group.setpoint_kw(step, {})[0]
        meter.apply(step, group.setpoint_kw(step, {"buyer": calls(step)}))
    meter.read(DAY.steps.stop)
    return working_kw
