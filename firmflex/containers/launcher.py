"""Play a scenario on this machine: a container for each role, all on one broker."""

import asyncio
import secrets
from collections.abc import Coroutine
from contextlib import AsyncExitStack, ExitStack
from typing import Any, NoReturn

from firmflex.agents.market import MARKET
from firmflex.aggregation.assemble import Method
from firmflex.collector import collector_calmed
from firmflex.containers.journal_file import journaled
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.processes import RoleProcesses
from firmflex.containers.roles import DEVICE_PATIENCE_S, MarketRole, add_aggregator, add_devices
from firmflex.containers.run_journal import RunJournal
from firmflex.containers.watching import watched
from firmflex.errors import FirmFlexError
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.container import MqttContainer
from firmflex.outcome import Outcome
from firmflex.protocols.agenda import Progress
from firmflex.protocols.aggregator import Policy
from firmflex.scenario import Scenario

# Any longer, and the aggregator would count its devices as gone, which would change the results.
LONGEST_OUTAGE_S = 0.8 * DEVICE_PATIENCE_S
# Nothing starts the embedded broker again.
LONGEST_OWN_OUTAGE_S = 10.0
_WATCH_S = 0.5


async def launch(
    scenario: Scenario,
    broker: BrokerAddress | None,
    method: Method,
    progress: Progress | None,
    containers: int | None = None,
    journal: RunJournal | None = None,
) -> Outcome:
    """Without a broker, one is started for the run. The agents carry on from what the journal holds.

    With `containers`, which needs a journal, the aggregator and the devices run in processes of their own.
    """
    layout, network = Layout.of(scenario, containers or 1), f"run-{secrets.token_hex(6)}"
    longest_outage_s = LONGEST_OUTAGE_S if broker else LONGEST_OWN_OUTAGE_S
    async with AsyncExitStack() as stack:
        stack.enter_context(collector_calmed())
        broker = broker or stack.enter_context(embedded_broker())
        here = [market := MqttContainer(MARKET.container, network, broker)]
        role = MarketRole(market, scenario, layout)
        if not containers:
            here += (
                MqttContainer(name, network, broker) for name in (AGGREGATOR.container, device_container(0))
            )
            add_aggregator(here[1], layout, Policy.of(scenario, method))
            warnings = add_devices(here[2], scenario, layout)
        journals = [
            stack.enter_context(journaled(journal.path, container, journal.terms, of_run=True))
            for container in here
            if journal
        ]
        for container in here:
            await stack.enter_async_context(container)
        watches = []
        if containers:
            assert journal
            ends = stack.enter_context(ExitStack())
            processes = RoleProcesses(ends, scenario, layout, method, network, broker, journal)
            warnings = await processes.started()
            watches = processes.watches()
        watches += [_watch_broker(market, longest_outage_s), *(own.run() for own in journals)]
        return await watched(role.play(warnings, progress), _first_of(watches))


async def _watch_broker(container: MqttContainer, longest_s: float) -> NoReturn:
    away_s = 0.0
    while away_s < longest_s:
        await asyncio.sleep(_WATCH_S)
        away_s = 0.0 if container._connection.connected else away_s + _WATCH_S
    raise FirmFlexError(f"The broker has been away for {longest_s:g} s.")


async def _first_of(watches: list[Coroutine[Any, Any, NoReturn]]) -> NoReturn:
    tasks = [asyncio.create_task(watch) for watch in watches]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
