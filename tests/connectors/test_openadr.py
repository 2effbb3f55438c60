import socket
from contextlib import AsyncExitStack
from datetime import date, timedelta

import pytest

from firmflex.agents.market import OPERATOR
from firmflex.agents.openadr import OpenAdrAgent
from firmflex.connectors.openadr.events import calls_of, wanted_kw
from firmflex.connectors.openadr.ven import Ven, VenSettings
from firmflex.errors import InputError
from firmflex.protocols import messages as m
from firmflex.testing import Testbed
from firmflex.timeline import start_of
from tests.connectors.openadr_server import QUIET, Operator

pytestmark = QUIET
BATTERY = {"power_kw": 10, "capacity_kwh": 100, "efficiency": 1, "soc": 0.5}


@pytest.fixture
async def operator(serve):
    return await serve(Operator())


@pytest.fixture
async def bed(operator, firmflex_broker):
    """A pool that has sold 10 kW upward, for a day ahead, since openleadr judges by the wall clock."""
    async with AsyncExitStack() as stack:
        bed = await stack.enter_async_context(Testbed(firmflex_broker, date.today() + timedelta(days=2)))
        settings = VenSettings(url=operator.url, name="pool")
        bed.agent = await bed.add_agent(
            "grid", lambda post: OpenAdrAgent(post, bed.clock, settings, bed.aggregator)
        )
        bed.hand_activation_to(OPERATOR._replace(container="grid"))
        await stack.enter_async_context(bed.agent.ven)
        await bed.add_device("battery", "battery", **BATTERY)
        await bed.add_device("house", "load", peak_kw=9, profile=1)
        await bed.plan()
        bed.first = bed.step("00:00")
        assert await bed.sell("afrr_pos", bed.first, minutes=120) == pytest.approx(10)
        yield bed


async def answers(bed, operator, *events):
    await bed.until(lambda: set(events) <= set(operator.answers), 30)
    return [operator.answers[event] for event in events]


async def delivered_kw(bed, steps):
    await bed.agent.play(range(bed.first, bed.first + steps + 1))
    request = m.MeterRequest(range(bed.first, bed.first + steps))
    metering = await bed.ask(request, m.Metering, OPERATOR._replace(container="grid"))
    return [round(activation.delivered_kw, 6) for activation in metering.activations]


async def test_events_are_judged_delivered_and_reported(bed, operator):
    events = (
        operator.send("LOAD_DISPATCH", "delta", bed.first, -4.0, minutes=15),
        operator.send("SIMPLE", "level", bed.first + 1, 3, minutes=15),
        operator.send("LOAD_DISPATCH", "delta", bed.first + 2, -11.0),
        operator.send("LOAD_DISPATCH", "delta", bed.first + 2, 1.0),
        operator.send("ELECTRICITY_PRICE", "price", bed.first, 0.3),
    )
    assert await answers(bed, operator, *events) == ["optIn", "optIn", "optOut", "optOut", "optOut"]
    assert await delivered_kw(bed, 2) == [4, 10]
    await bed.until(lambda: len(operator.reports) == 2, 30)
    await bed.until(
        lambda: all(start_of(bed.first + 1) in values for values in operator.reports.values()), 30
    )
    assert [values[start_of(bed.first + 1)] for values in operator.reports.values()] == [-1, -10]


@pytest.mark.slow
async def test_limit_caps_the_pools_load_with_the_reserve_that_is_sold(bed, operator):
    event = operator.send("LOAD_DISPATCH", "setpoint", bed.first + 1, 2.0)
    assert await answers(bed, operator, event) == ["optIn"]
    assert await delivered_kw(bed, 4) == [0, 7, 7, 0]


@pytest.mark.slow
async def test_accepted_event_outlasts_malformed_replies_and_an_outage_but_not_its_cancellation(
    bed, operator
):
    kept, cancelled = (operator.send("LOAD_DISPATCH", "delta", bed.first + at, -4.0, 15) for at in (0, 1))
    assert await answers(bed, operator, kept, cancelled) == ["optIn", "optIn"]
    operator.garbling = True
    await bed.until(lambda: operator.garbled >= 2, 30)
    operator.garbling = False
    operator.server.cancel_event("pool", cancelled)
    await bed.until(lambda: len(list(bed.agent.ven.calls)) == 1, 30)
    await operator.stop()
    assert await delivered_kw(bed, 2) == [4, 0]


@pytest.mark.slow
async def test_server_that_refuses_or_is_away_is_an_input_error(operator):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for url, name in (
            (operator.url, "stranger"),
            (f"http://127.0.0.1:{closed.getsockname()[1]}", "pool"),
        ):
            with pytest.raises(InputError, match="did not register"):
                async with Ven(VenSettings(url=url, name=name), lambda calls: None):
                    pass


def test_intervals_follow_each_other_and_count_for_their_part_of_a_step():
    intervals = [{"duration": timedelta(minutes=minutes), "signal_payload": -0.006} for minutes in (5, 15)]
    signal = {"signal_name": "LOAD_DISPATCH", "signal_type": "delta", "intervals": intervals}
    signal["measurement"] = {"unit": "W", "scale": "M"}
    calls = calls_of({"active_period": {"dtstart": start_of(100)}, "event_signals": [signal]})
    assert [wanted_kw(calls, step, {}, 0) for step in (99, 100, 101)] == pytest.approx([0, 6, 2])
