"""The real agents and sides, on a tiny fleet and a day of two short blocks."""

from datetime import date, time
from functools import cache, partial

import numpy as np

from firmflex.agents.aggregator import AggregatorAgent, SubAggregatorAgent
from firmflex.agents.base import PartyAgent
from firmflex.agents.device import DeviceAgent
from firmflex.aggregation.assemble import Method
from firmflex.aggregation.backup import Backup
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.protocols.agenda import Turn
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.market import MarketSide
from firmflex.protocols.messages import Address
from firmflex.protocols.operator import OperatorSide
from firmflex.timeline import Horizon
from tests.fleets import battery, market, scenario_of
from tests.simulator.schedule import sellers

DAY_STEPS, PRICE = 6, 20.0
DEVICE_PATIENCE_S, MARKET_PATIENCE_S = 120.0, 20_000.0
POWER_KW = {
    Address("a", "devices-1"): 10.0,
    Address("b", "devices-2"): 6.0,
    Address("c", "devices-3"): 8.0,
}
POOL = Address("pool", "devices-1")


class ShortDays(Horizon):
    def step(self, day, clock=time()):
        return day.toordinal() * DAY_STEPS + clock.hour * DAY_STEPS // 24


def two_blocks(horizon, day):
    steps = horizon.steps_of(day)
    return [steps[: DAY_STEPS // 2], steps[DAY_STEPS // 2 :]]


@cache
def scenario_for(days=1):
    """Lots of 5 kW leave some of the fleet's 24 kW over, to replace a device or to sell to a rival."""
    horizon = ShortDays(date(2025, 5, 1), days)
    idle = {"final_soc": 0, "wear_eur_per_mwh": 10}
    devices = [battery(one.agent, power_kw=kw, capacity_kwh=4 * kw, **idle) for one, kw in POWER_KW.items()]
    called = np.resize([1, 0.5, 1, 0, 1, 1], len(horizon.steps))
    terms = market("afrr_pos", horizon, PRICE, called, step_kw=5.0)
    return scenario_of(devices, terms, horizon=horizon, prices=1.0, recovery_lead_minutes=15)


@cache
def _stores(days):
    scenario = scenario_for(days)
    return build_fleet(scenario.devices, {}, scenario.horizon).stores


class Metered(SimulatedDevices):
    """Notes in `ran_kw` what it really does."""

    def __init__(self, stores, first_step, ran_kw):
        super().__init__(stores, first_step)
        self._ran_kw = ran_kw

    def apply(self, step, setpoint_kw):
        self._ran_kw[step] = float(setpoint_kw[0])
        super().apply(step, setpoint_kw)


def _below_pool(setup):
    return list(POWER_KW)[:2] if setup.tree else []


def devices(setup, days, container, post, clock, ran_kw):
    first, agents = scenario_for(days).horizon.steps.start, []
    aggregators = [Address("aggregator", name) for name, _ in sellers(setup)]
    for row, device in enumerate(POWER_KW):
        if device.container == container:
            stores = _stores(days).rows([row])
            plan = partial(PlanningGroup, stores, first, own_plan_kw={}, number=row)
            parents = [POOL] if device in _below_pool(setup) else aggregators
            side = DeviceSide(plan, Metered(stores, first, ran_kw[device]), parents, plans=True)
            agents.append(DeviceAgent(device.agent, post, clock, side, 1))
    if setup.tree and container == POOL.container:
        agents.append(pool := SubAggregatorAgent(POOL.agent, post, clock, DEVICE_PATIENCE_S, 0))
        pool.answer_to(aggregators[0])
    return agents


def aggregator(setup, market_container, post, clock):
    agent = AggregatorAgent("aggregator", post, clock, DEVICE_PATIENCE_S, 0)
    method = Method.OPTIMAL if setup.optimal else Method.FREQMATCH
    policy = Policy(method, setup.joint_planning, 2, 0.1, Backup(largest_unit=setup.backup))
    agent.sell_to(Address("market", market_container), Address("operator", market_container), policy)
    return [agent]


def markets(days, container, aggregator_container, post, clock):
    """Returns the agents, the market's side and the agenda."""
    scenario, pool = scenario_for(days), Address("aggregator", aggregator_container)
    agents = [PartyAgent(name, post, clock) for name in ("market", "operator")]
    side = MarketSide(agents[0].exchange, scenario, pool, Address("operator", container), MARKET_PATIENCE_S)
    operator = OperatorSide(
        agents[1].exchange, scenario, pool, Address("market", container), MARKET_PATIENCE_S
    )
    agents[1].exchange.party = operator
    agenda = [one for one in (*side.agenda(), *operator.agenda()) if one.turn is not Turn.INTRADAY_AUCTION]
    return agents, side, agenda
