"""A live pool from day to day, through what can happen to each role."""

import asyncio
import gc
import logging
import math
import sys
from types import FunctionType, ModuleType

import numpy as np
import pytest
from msgspec import Struct, msgpack
from msgspec.structs import astuple

from firmflex.agents import live_aggregator, live_device
from firmflex.errors import FirmFlexError
from firmflex.protocols import messages as m
from firmflex.protocols.journal.entries import Unwritable
from firmflex.results import Results
from tests.containers.live.pools import BATTERY, LivePool, step

HEAT_PUMP = {
    "type": "heat_pump", "power_kw": 3, "cop": 3.5, "outdoor_c": 5, "resistance_k_per_kw": 5,
    "capacity_kwh_per_k": 8, "room_c": 21.5, "min_room_c": 20, "max_room_c": 23,
}  # fmt: skip


def summary(pool, day=0):
    return Results(pool.days[day]).summary


def held(agent):
    return {key: hold.share_kw.tolist() for key, hold in agent.side.holds.items() if hold.confirmed}


def assert_delivered(day):
    """A step's setpoint comes some milliseconds into it, which is a small part of its energy."""
    assert day["reserve_mw_h"] > 0 and day["requested_mwh"] > 0
    assert day["delivered_mwh"] == pytest.approx(day["requested_mwh"], rel=0.01)
    assert day["warnings"] == []


def assert_calls_met(market, steps):
    [day] = market.days.values()
    calls = day.metering(steps).activations
    requested_kw = [call.requested_kw for call in calls]
    assert sum(requested_kw) > 0 and [call.delivered_kw for call in calls] == pytest.approx(
        requested_kw, rel=0.02
    )


async def test_devices_join_and_leave_while_the_days_go_on(pool, caplog):
    aggregator = await pool.aggregator(journal=False)
    first = await pool.device("first", journal=False)
    await pool.market(journal=False)
    await pool.run_to("13:00", -1)
    late = await pool.device("late", HEAT_PUMP, journal=False)
    await pool.run_to("00:00")
    assert held(first) and not late.side.rolling.steps
    await pool.run_to("00:00", 1)
    assert_delivered(summary(pool))
    assert late.side.called_step == step("00:00", 1) and late.side.connector.sent_kw is not None
    assert (
        first.side.status()["income_eur"]
        == summary(pool)["profit_eur"] - sum(pool.days[0].delivery.aggregator_cents.values()) / 100
    )
    assert first.steps_alone == 0 and not [one for one in caplog.records if one.levelno >= logging.WARNING]
    await pool.stop("late")
    assert [member.agent for member in aggregator.agent.pool.members] == ["first"]
    assert aggregator.agent.losses == 0


@pytest.mark.slow
async def test_every_role_carries_on_from_its_journal(pool):
    await pool.aggregator()
    device = await pool.device("first")
    await pool.market()
    for clock, day in (("09:00", -1), ("02:00", 0), ("00:30", 1)):
        await pool.run_to(clock, day)
        promised, won = held(device), [bid for one in pool.roles["market"].days.values() for bid in one.won]
        for name in ("market", "first", "aggregator"):
            await pool.crash(name)
        aggregator = await pool.aggregator()
        device = await pool.device("first")
        market = await pool.market()
        await pool.run_to(clock, day)
        assert held(device) == promised != {}
        assert [bid for one in market.days.values() for bid in one.won] == won
        assert len(aggregator.agent.pool.days) == 1
    await pool.run_to("00:00", 2)
    assert len(pool.days) == 2
    for day in (0, 1):
        assert_delivered(summary(pool, day))


async def test_aggregator_without_a_journal_finds_its_members_and_their_day_again(pool):
    await pool.aggregator(journal=False)
    await pool.device("first")
    market = await pool.market(journal=False)
    await pool.run_to("01:00")
    # What the device tells its new aggregator has to outlast its own restart too.
    await pool.crash("first")
    await pool.device("first")
    await pool.crash("aggregator")
    aggregator = await pool.aggregator(journal=False)
    await pool.until(lambda: aggregator.agent.pool.members)
    await pool.run_to("03:00")
    assert_calls_met(market, range(step("01:00"), step("03:00")))


async def test_share_of_a_device_whose_connection_breaks_is_moved_without_waiting(pool):
    aggregator = await pool.aggregator(journal=False)
    await pool.device("first", journal=False)
    dear = await pool.device("dear", BATTERY | {"wear_eur_per_mwh": 5000, "capacity_kwh": 200}, journal=False)
    market = await pool.market(journal=False)
    await pool.run_to("01:00")
    assert any(key.start == step("00:00") for key in held(pool.roles["first"].agents[0]))
    assert not any(key.product == "afrr_pos" for key in held(dear))
    await pool.crash("first")
    await pool.until(lambda: aggregator.agent.losses == 1)
    await pool.run_to("03:00")
    assert_calls_met(market, range(step("01:15"), step("03:00")))
    assert aggregator.agent.prompt.late_answers == 0


async def test_mute_member_is_waited_for_once_a_step_and_no_gate_is_missed(pool):
    aggregator = await pool.aggregator(journal=False)
    await pool.device("first", journal=False)
    mute = await pool.device("mute", journal=False)
    market = await pool.market(journal=False)
    await pool.run_to("08:45", -1)
    mute.exchange.party, line = None, aggregator.agent.pool.line
    object.__setattr__(line, "patience_s", 1.0)
    await pool.run_to("09:00", -1)
    [day] = market.days.values()
    assert len(day.won) > 2 and aggregator.agent.prompt.late_answers == 1
    assert market._status().figures["missed_total"] == 0


async def test_member_whose_heartbeat_stops_is_lost_until_it_beats_again(pool, monkeypatch):
    monkeypatch.setattr(live_aggregator, "SILENT_AFTER_S", 0.3)
    aggregator = (await pool.aggregator()).agent
    await pool.device("first")
    await pool.until(lambda: aggregator.losses == 1)
    assert not aggregator.pool.members
    monkeypatch.setattr(live_aggregator, "SILENT_AFTER_S", 600)
    monkeypatch.setattr(live_device, "HEARTBEAT_S", 0.01)
    (agent := pool.roles["first"].agents[0]).lose_aggregator()
    await pool.until(lambda: aggregator.pool.members)
    answered, beats = dict(aggregator.exchange.answered), agent.exchange.last_id
    await pool.until(lambda: agent.exchange.last_id > beats + 3)
    assert aggregator.exchange.answered == answered and agent.in_pool


async def test_device_alone_runs_its_plan_without_old_calls_and_then_lets_go(pool):
    await pool.aggregator(journal=False)
    agent = await pool.device("first", journal=False)
    await pool.market(journal=False)
    await pool.run_to("01:00")
    side, now, holds = agent.side, step("01:00"), held(agent)
    await pool.until(lambda: side.connector.sent_kw is not None)
    assert side.connector.sent_kw != pytest.approx(side.rolling.setpoint_kw(now, {})[0])
    await pool.stop("market")
    await pool.crash("aggregator")
    await pool.until(lambda: not agent.in_pool)
    clock = pool.roles["first"].clock
    for later in range(now + 1, step("00:00", 1)):
        clock.hear("test", later * 900 + 1, True)
        await pool.until(lambda later=later: side.begun_step == later)
        await asyncio.sleep(0.001)
        assert side.connector.sent_kw == side.rolling.setpoint_kw(later, {})[0]
        assert held(agent) == {key: kw for key, kw in holds.items() if key.start + 16 > later}
    assert agent.steps_alone == 91
    old = m.Activate(step("23:45"), {"afrr_pos": 1.0})
    clock.hear("test", step("00:15", 1) * 900, True)
    with pytest.raises(FirmFlexError, match="is past"):
        side.handlers[m.Activate](agent.aggregator, old)
    await side.connector._steer()
    assert side.connector.sent_kw is None


async def test_market_counts_an_absent_pool_as_not_delivering_and_ends_with_its_prices(pool):
    await pool.aggregator(journal=False)
    await pool.device("first", journal=False)
    market = await pool.market(journal=False, repeat=False)
    await pool.run_to("12:00")
    await pool.crash("aggregator")
    market._patience_s = 0.001
    await pool.run_to("00:00", 3)
    day = summary(pool)
    assert 0 < day["delivered_mwh"] < day["requested_mwh"] and not market.days
    assert {"Activate went unanswered 48 times.", "Settlement went unanswered 1 times."} <= set(
        day["warnings"]
    )


async def test_holds_for_bids_that_never_arrived_are_freed(pool):
    aggregator = await pool.aggregator(journal=False)
    agent = await pool.device("first", journal=False)
    market = await pool.market(journal=False)
    ask, seen = market._ask_pool, []

    async def losing_bids(name, body, expected):
        reply = await ask(name, body, expected)
        seen.extend(agent.side.holds if expected is m.Bids else ())
        return None if expected is m.Bids else reply

    market._ask_pool = losing_bids
    await pool.run_to("09:00", -1)
    assert seen and not agent.side.holds and aggregator.agent.pool.days


async def test_pool_outlasts_its_broker_and_rubbish_in_place_of_the_time(pool, mosquitto, monkeypatch):
    monkeypatch.setattr(live_device, "HEARTBEAT_S", 0.5)
    await pool.aggregator(journal=False)
    agent = await pool.device("first", journal=False)
    market = await pool.market(journal=False)
    await pool.run_to("09:00", -1)
    mosquitto.stop()
    await pool.until(
        lambda: not agent.in_pool and all(role._status().troubles for role in pool.roles.values())
    )
    mosquitto.start()
    await pool.until(lambda: not any(role._status().troubles for role in pool.roles.values()))
    device = pool.roles["first"]
    for rubbish in (b"", b"\xc1", msgpack.encode({"v": 1, "id": "x", "now": math.nan, "fast": True})):
        market.container._publish("firmflex/test/all/market/clock", rubbish)
    await pool.until(lambda: device.container.dropped_messages == 3)
    await pool.run_to("10:00", -1)
    assert device.clock.now() // 900 == step("10:00", -1) and market._status().figures["missed_total"] == 0


async def test_market_whose_disk_is_full_takes_no_bids(pool, monkeypatch):
    await pool.aggregator(journal=False)
    agent = await pool.device("first", journal=False)
    market = await pool.market()
    await pool.run_to("08:45", -1)

    def full(changes):
        raise Unwritable("The disk is full.")

    monkeypatch.setattr(market._place.shelf, "write", full)
    await pool.run_to("09:15", -1)
    [day] = market.days.values()
    assert day.planned and not day.won and not agent.side.holds
    assert market._status().figures["missed_total"] == 1


def retained_bytes(roots):
    """The size of all that these objects keep alive, short of code and what the interpreter shares."""
    seen, total, open_ends = set(), 0, list(roots)
    while open_ends:
        if id(one := open_ends.pop()) in seen or isinstance(
            one, type | ModuleType | logging.Logger | LivePool
        ):
            continue
        seen.add(id(one))
        total += sys.getsizeof(one)
        if isinstance(one, FunctionType):
            open_ends += one.__closure__ or ()
        elif isinstance(one, np.ndarray):
            open_ends.append(one.base)
        elif isinstance(one, Struct):
            open_ends += astuple(one)
        elif not isinstance(one, asyncio.AbstractEventLoop):
            open_ends += gc.get_referents(one)
    return total


@pytest.mark.slow
async def test_memory_and_journals_stay_flat_over_30_days(pool):
    await pool.aggregator()
    await pool.device("first")
    await pool.market()
    sizes = []
    for day in range(31):
        await pool.run_to("01:00", day)
        if day:
            assert_delivered(summary(pool))
        pool.days.clear()
        stored = sum(file.stat().st_size for file in (pool.folder / "journal").glob("*.sqlite"))
        sizes.append(
            [retained_bytes([pool.roles[name]]) for name in ("market", "aggregator", "first")] + [stored]
        )
    early, late = np.max(sizes[3:8], axis=0), np.max(sizes[-5:], axis=0)
    assert (early > 20_000).all() and (late <= early * [1.05, 1.05, 1.05, 1.25]).all(), sizes


async def test_device_says_once_that_no_aggregator_answers(pool, caplog, monkeypatch):
    monkeypatch.setattr(live_device, "HEARTBEAT_S", 0.05)
    device = await pool.device("first", journal=False, joins=False)
    await pool.until(lambda: "first cannot join its aggregator" in caplog.text)
    await pool.aggregator(journal=False)
    await pool.until(lambda: device.in_pool)
    assert caplog.text.count("cannot join") == 1
