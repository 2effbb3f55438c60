"""Play one role of a scenario. The others run elsewhere, on the same broker."""

from collections.abc import Callable
from importlib import metadata

from firmflex.agents.market import MARKET
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.roles import MarketRole, add_aggregator, add_devices
from firmflex.containers.roll_call import Follower, Leader, Meeting
from firmflex.containers.scenario_bytes import fingerprint
from firmflex.containers.watching import watched
from firmflex.mqtt.container import MqttContainer
from firmflex.outcome import Outcome
from firmflex.protocols.agenda import Progress
from firmflex.protocols.aggregator import Policy
from firmflex.scenario import Scenario


def terms_of(scenario: Scenario, layout: Layout) -> str:
    """What all containers of a run must have in common."""
    return f"{metadata.version('firmflex')} {layout.containers} {fingerprint(scenario)}"


async def play_market(
    meeting: Meeting, scenario: Scenario, layout: Layout, progress: Progress | None
) -> Outcome:
    container = MqttContainer(MARKET.container, meeting.network, meeting.broker)
    role = MarketRole(container, scenario, layout)
    others = [AGGREGATOR.container, *map(device_container, range(layout.containers))]
    async with Leader(meeting, others) as leader:
        warnings = await leader.gather()
        return await leader.journal.play(
            container, lambda: watched(role.play(warnings, progress), leader.watch())
        )


async def play_aggregator(meeting: Meeting, layout: Layout, policy: Policy) -> None:
    await _follow(meeting, AGGREGATOR.container, lambda container: add_aggregator(container, layout, policy))


async def play_devices(meeting: Meeting, scenario: Scenario, layout: Layout, index: int) -> None:
    """`index` counts from zero."""
    await _follow(
        meeting, device_container(index), lambda container: add_devices(container, scenario, layout)
    )


async def _follow(meeting: Meeting, name: str, fill: Callable[[MqttContainer], list[str] | None]) -> None:
    """`fill` adds the agents, and returns any warnings for the results."""
    container = MqttContainer(name, meeting.network, meeting.broker)
    async with Follower(meeting, name) as follower:
        await follower.report(fill(container) or [])
        await follower.journal.play(container, follower.until_over)
