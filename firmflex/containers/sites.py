"""Fill a container with the agents of its sites."""

from functools import partial

from firmflex.agents.device import DeviceAgent
from firmflex.agents.market import RECORDER
from firmflex.connectors.simulated_site import SimulatedSite
from firmflex.containers.layout import Layout
from firmflex.errors import InputError, Problem
from firmflex.flexibility.group import Outlook
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols.clock import Clock
from firmflex.protocols.site import SiteSide
from firmflex.scenario import Scenario
from firmflex.sites.meter import SiteMeter
from firmflex.sites.portfolio import Portfolio
from firmflex.sites.site import SitePlan


def add_sites(container: MqttContainer, scenario: Scenario, layout: Layout, clock: Clock) -> list[str]:
    """Returns the sites' warnings. An impossible site raises an `InputError` before any agent starts."""
    agents = {number: agent for number, agent in enumerate(layout.sites) if agent.container == container.name}
    if not agents:
        return []
    portfolio, prices, warnings = scenario.portfolio(), scenario.day_ahead_eur_per_mwh, []
    first_step = scenario.horizon.steps.start
    for (number, agent), plan in zip(agents.items(), portfolio.plans(prices, agents), strict=True):
        groups = {scenario.balancing_groups.get(unit.id, "") for unit in plan.site.units} - {""}
        if len(groups) > 1:
            cause = f"its one meter cannot be in the balancing groups {' and '.join(sorted(groups))}"
            raise InputError(Problem(plan.site.place, cause, "Give its devices one group"))
        meter = SiteMeter(SimulatedSite(plan.site, first_step), first_step)
        planner = partial(_plan, portfolio, number)
        side = SiteSide(planner, meter, prices, [layout.parents[agent]], RECORDER, list(groups))
        container.add(DeviceAgent(agent.agent, container.post, clock, side, 1))
        warnings += plan.warnings
        if scenario.forecasts.series or scenario.forecasts.sessions:
            warnings.append(
                f"{plan.site.id}: a site plans with the true series and sessions, not their forecasts"
            )
    return warnings


def _plan(portfolio: Portfolio, number: int, outlook: Outlook) -> SitePlan:
    return portfolio.plans(outlook.day_ahead_eur_per_mwh, [number])[0]
