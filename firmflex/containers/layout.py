"""Which agent speaks for which devices of a scenario, whom it answers to, and where it runs.

The agents and their tree follow from the scenario alone. The number of containers only decides where each
runs, which is why results do not depend on it.
"""

from collections import Counter
from dataclasses import dataclass, field

from firmflex.flexibility.compiled import cores
from firmflex.protocols.messages import Address
from firmflex.scenario import Scenario
from firmflex.sites.description import site_rows

AGGREGATOR = Address("aggregator", "aggregator")
# Beyond this many devices, an agent for each costs more than a simulation gains from it.
MOST_SINGLE_AGENTS = 5000
DEVICES_PER_ARRAY_AGENT = 2500
AGENTS_PER_SUB_AGGREGATOR = 4
# Beyond this, sub-aggregators get a level above them. That bounds the traffic of the root.
MOST_POOLS_OF_AN_AGGREGATOR = 10
MOST_AGENTS_IN_PROCESS = 2000


@dataclass(frozen=True, slots=True)
class Layout:
    """`rows` and `sites` give each agent's devices. `parents` gives the aggregator of every member."""

    rows: dict[Address, range]
    parents: dict[Address, Address]
    containers: int = 1
    sites: dict[Address, range] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, containers: int) -> "Layout":
        sites = site_rows(scenario.devices)
        count = len(scenario.devices) - sum(map(len, sites))
        large = count > MOST_SINGLE_AGENTS
        size = scenario.devices_per_agent or (DEVICES_PER_ARRAY_AGENT if large else 1)
        fan = scenario.agents_per_sub_aggregator or (AGENTS_PER_SUB_AGGREGATOR if large and size > 1 else 0)
        layout = cls({}, {}, containers)
        for number, first in enumerate(range(0, count, size)):
            branch = number // fan if fan else number
            container = device_container(branch % containers)
            agent = Address(f"device-{number:07d}", container)
            layout.rows[agent] = range(first, min(first + size, count))
            layout.parents[agent] = Address(f"pool-{branch:07d}", container) if fan else AGGREGATOR
        if fan:
            layout._pool_up(list(dict.fromkeys(layout.parents.values())))
        for number, rows in enumerate(sites):
            agent = Address(f"site-{number:07d}", device_container(number % containers))
            layout.sites[agent], layout.parents[agent] = range(rows[0], rows[-1] + 1), AGGREGATOR
        return layout

    def _pool_up(self, pools: list[Address], level: int = 2) -> None:
        """Give these sub-aggregators their parents. Each parent runs beside one of its members."""
        most = MOST_POOLS_OF_AN_AGGREGATOR
        if len(pools) <= most:
            self.parents.update(dict.fromkeys(pools, AGGREGATOR))
            return
        above = []
        for number, first in enumerate(range(0, len(pools), most)):
            members = pools[first : first + most]
            above.append(Address(f"pool{level}-{number:07d}", members[number % len(members)].container))
            self.parents.update(dict.fromkeys(members, above[-1]))
        self._pool_up(above, level + 1)

    @property
    def member_counts(self) -> Counter[Address]:
        return Counter(self.parents.values())


def usual_containers(scenario: Scenario) -> int | None:
    """The processes for the devices of `firmflex run`, or None where starting them would not pay."""
    layout = Layout.of(scenario, 1)
    return 2 if cores() > 1 and len(layout.rows) + len(layout.sites) > MOST_AGENTS_IN_PROCESS else None


def device_container(index: int) -> str:
    return f"devices-{index + 1}"
