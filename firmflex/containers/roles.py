"""Fill a container with the agents that one role of a scenario needs."""

from functools import partial

from firmflex.agents.aggregator import AggregatorAgent, SubAggregatorAgent
from firmflex.agents.device import DeviceAgent
from firmflex.agents.market import MARKET, OPERATOR, RECORDER, MarketAgent, OperatorAgent, RecorderAgent
from firmflex.connectors.simulated import SimulatedDevices, expected_and_true
from firmflex.containers.layout import AGGREGATOR, Layout
from firmflex.containers.published import marked, published_planner
from firmflex.containers.sites import add_sites
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.mqtt.container import MqttContainer
from firmflex.outcome import Delivery, Outcome
from firmflex.protocols.agenda import Progress, play
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.device import DeviceSide
from firmflex.scenario import Scenario
from firmflex.sites.figures import site_figures

# In a simulation these only end a wait for an agent that is gone, so they allow for a very busy machine.
DEVICE_PATIENCE_S = 300.0
MARKET_PATIENCE_S = 3600.0


def add_devices(container: MqttContainer, scenario: Scenario, layout: Layout) -> list[str]:
    """Add the device agents and sub-aggregators that run in this container. Returns the devices' warnings."""
    clock, first_step = SimulatedClock(), scenario.horizon.steps.start
    agents = {agent: rows for agent, rows in layout.rows.items() if agent.container == container.name}
    devices = [scenario.devices[row] for rows in agents.values() for row in rows]
    (fleet, true), first = expected_and_true(scenario, devices), 0
    for agent, rows in agents.items():
        own = range(first, first := first + len(rows))
        stores = fleet.stores.rows(slice(own.start, own.stop))
        plans = {row - own.start: fleet.own_plan_kw[row] for row in own if row in fleet.own_plan_kw}
        published = published_planner(scenario, devices[own.start : own.stop], stores, plans)
        plan = published or partial(PlanningGroup, stores, first_step, own_plan_kw=plans, number=rows.start)
        real = stores if true is None else true.rows(slice(own.start, own.stop))
        connector = SimulatedDevices(real, first_step, guarded=true is not None)
        groups = [scenario.balancing_groups.get(devices[row].id, "") for row in own]
        side = DeviceSide(plan, connector, [layout.parents[agent]], RECORDER, groups, plans=not published)
        container.add(DeviceAgent(agent.agent, container.post, clock, side, len(rows)))
    for pool, members in layout.member_counts.items():
        if pool.container == container.name:
            sub_aggregator = SubAggregatorAgent(pool.agent, container.post, clock, DEVICE_PATIENCE_S, members)
            sub_aggregator.answer_to(layout.parents[pool])
            container.add(sub_aggregator)
    return fleet.warnings + add_sites(container, scenario, layout, clock)


def add_aggregator(container: MqttContainer, layout: Layout, policy: Policy) -> None:
    members = layout.member_counts[AGGREGATOR]
    agent = AggregatorAgent(AGGREGATOR.agent, container.post, SimulatedClock(), DEVICE_PATIENCE_S, members)
    agent.sell_to(MARKET, OPERATOR, policy)
    container.add(agent)


class MarketRole:
    """Market, grid operator and recorder, who share a clock and lead the scenario through its days."""

    def __init__(self, container: MqttContainer, scenario: Scenario, layout: Layout) -> None:
        self._scenario, self._layout, self._clock = scenario, layout, SimulatedClock()
        post, clock = container.post, self._clock
        self._market = MarketAgent(post, clock, scenario, AGGREGATOR, MARKET_PATIENCE_S)
        self._operator = OperatorAgent(post, clock, scenario, AGGREGATOR, MARKET_PATIENCE_S)
        self._recorder = RecorderAgent(
            post, clock, scenario.horizon, layout.rows | layout.sites, DEVICE_PATIENCE_S
        )
        for agent in (self._market, self._operator, self._recorder):
            container.add(agent)

    async def play(self, warnings: list[str], progress: Progress | None) -> Outcome:
        scenario, market, recorder = self._scenario, self._market.side, self._recorder.side
        await play(
            [*market.agenda(), *self._operator.side.agenda(), *recorder.agenda()], self._clock, progress
        )
        outcome = Outcome(
            title=scenario.title,
            horizon=scenario.horizon,
            day_ahead_eur_per_mwh=scenario.day_ahead_eur_per_mwh,
            device_ids=[device.id for device in scenario.devices],
            device_types=[device.type for device in scenario.devices],
            schedule_kw=recorder.schedule_kw,
            reserved_kw=dict(sorted(recorder.reserved_kw.items())),
            bids=market.bids,
            delivery=Delivery(
                dispatch_kw=recorder.dispatch_kw,
                trades=market.trades,
                activations=market.activations,
                device_cents=dict(sorted(recorder.cents.items())),
                aggregator_cents=dict(sorted(market.kept_cents.items())),
                working_points=market.working_points,
                group_energy=market.group_energy,
                tenders=market.tenders,
                standings=self._operator.side.standings,
                spot_only_cents=recorder.spot_only_cents,
            ),
            # Sorted, since their order would otherwise tell which container had which device.
            warnings=sorted(warnings),
            figures={"device_agents": len(self._layout.rows) + len(self._layout.sites)}
            | site_figures(scenario.devices, recorder.schedule_kw, recorder.reserved_kw)
            | recorder.figures
            | ({"gap": max(market.gaps)} if market.gaps else {}),
        )
        return marked(outcome, scenario)
