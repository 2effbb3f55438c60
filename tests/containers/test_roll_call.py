import asyncio
from dataclasses import replace

import pytest

from firmflex.containers import roll_call
from firmflex.containers.roll_call import Follower, Leader, Meeting
from firmflex.containers.watching import watched
from firmflex.errors import FirmFlexError, InputError
from firmflex.mqtt.broker import embedded_broker


@pytest.fixture
def meeting(monkeypatch):
    monkeypatch.setattr(roll_call, "PAUSE_S", 0.02)
    with embedded_broker() as broker:
        yield Meeting(broker, "test", "terms", wait_s=60)


async def lead(meeting, expected, work=None):
    async with Leader(meeting, expected) as leader:
        warnings = await leader.gather()
        await watched(work() if work else asyncio.sleep(0), leader.watch())
        return warnings


async def follow(meeting, name, once_started=None):
    async with Follower(meeting, name) as follower:
        await follower.report([f"from {name}"])
        if once_started:
            once_started()
        await follower.until_over()


def outcomes(*parts):
    return asyncio.gather(*parts, return_exceptions=True)


async def test_all_end_with_the_market_which_has_each_warning_once(meeting):
    warnings, *others = await outcomes(lead(meeting, ["a", "b"]), follow(meeting, "a"), follow(meeting, "b"))
    assert sorted(warnings) == ["from a", "from b"] and others == [None, None]


async def test_another_scenario_is_refused_at_both_ends(meeting):
    errors = await outcomes(lead(meeting, ["a"]), follow(replace(meeting, terms="other"), "a"))
    assert all(isinstance(error, InputError) and "another scenario" in str(error) for error in errors)


async def test_failure_of_one_container_reaches_all(meeting):
    def fail():
        raise FirmFlexError("The disk is full.")

    errors = await outcomes(
        lead(meeting, ["a", "b"], asyncio.Event().wait), follow(meeting, "a", fail), follow(meeting, "b")
    )
    assert str(errors[2]) == "The market ended the run: Container a gave up: The disk is full."


async def test_second_process_in_a_role_is_refused_and_the_run_goes_on(meeting):
    async def latecomers():
        with pytest.raises(InputError, match="another process has taken this part"):
            await follow(meeting, "a")
        with pytest.raises(InputError, match="another one is running"):
            await lead(meeting, ["a"])

    assert await outcomes(lead(meeting, ["a"], latecomers), follow(meeting, "a")) == [["from a"], None]


async def test_journal_is_refused_by_a_later_market_and_goes_when_its_run_is_over(meeting, tmp_path):
    async def fail():
        await following.wait()
        raise FirmFlexError("Stopped.")

    keeping, following = replace(meeting, journal=tmp_path), asyncio.Event()
    await outcomes(lead(keeping, ["a"], fail), follow(keeping, "a", following.set))
    errors = await outcomes(lead(meeting, ["a"]), follow(keeping, "a"))
    assert "its journal belongs to an earlier run" in str(errors[1])
    done = asyncio.Event()
    assert await outcomes(lead(keeping, ["a"], done.wait), follow(keeping, "a", done.set)) == [
        ["from a"],
        None,
    ]
    assert not list(tmp_path.iterdir())


async def test_nobody_waits_for_ever(meeting):
    meeting = replace(meeting, wait_s=0.1)
    with pytest.raises(FirmFlexError, match="No answer from a, b"):
        await lead(meeting, ["a", "b"])
    with pytest.raises(FirmFlexError, match="No word from the market"):
        await follow(meeting, "a")


async def test_container_that_falls_silent_is_named(meeting):
    async with Leader(meeting, ["a"]) as leader, Follower(meeting, "a") as follower:
        reporting = asyncio.create_task(follower.report([]))
        await leader.gather()
        follower._hear = lambda sender, word: None
        leader._meeting = replace(meeting, wait_s=0.1)
        with pytest.raises(FirmFlexError, match="Container a has been silent"):
            await leader.watch()
        reporting.cancel()
