"""The roles of a scenario, each with a journal of its own."""

import asyncio

import pytest

import firmflex
from firmflex.aggregation.assemble import Method
from firmflex.containers import roll_call, single_role
from firmflex.containers.layout import Layout
from firmflex.mqtt.address import BrokerAddress
from firmflex.protocols import exchange
from firmflex.protocols.aggregator import Policy
from firmflex.results import Results
from tests.containers.test_recovery import assert_same, small


@pytest.mark.slow
async def test_each_role_carries_on_after_it_has_ended_without_a_word(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(roll_call, "PAUSE_S", 0.05)
    monkeypatch.setattr(exchange, "FIRST_RETRY_S", 0.1)
    say, muted = roll_call._Speaker._say, []
    monkeypatch.setattr(roll_call._Speaker, "_say", lambda *given: muted or say(*given))
    scenario, moments, ends = small(), [200, 120, 40], asyncio.Queue()
    layout = Layout.of(scenario, 1)
    meeting = roll_call.Meeting(BrokerAddress.parse(mosquitto.url), "test", "terms", 120, tmp_path)

    def progress(done, total):
        if moments and done == moments[-1]:
            ends.put_nowait(moments.pop())

    roles = [
        lambda: single_role.play_devices(meeting, scenario, layout, 0),
        lambda: single_role.play_aggregator(meeting, layout, Policy.of(scenario, Method.OPTIMAL)),
        lambda: single_role.play_market(meeting, scenario, layout, progress),
    ]
    async with asyncio.timeout(300), asyncio.TaskGroup() as group:
        tasks = [group.create_task(role()) for role in roles]
        for number, role in enumerate(roles):
            await ends.get()
            muted.append(True)
            tasks[number].cancel()
            await asyncio.wait([tasks[number]])
            muted.clear()
            tasks[number] = group.create_task(role())
    assert_same(Results(tasks[-1].result()), firmflex.run(scenario))
    assert not list(tmp_path.iterdir())
