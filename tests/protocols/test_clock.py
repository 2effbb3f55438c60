import asyncio
import math
import time

import pytest

from firmflex.protocols import clock as clocks
from firmflex.protocols.clock import FollowingClock, LeadingClock


@pytest.fixture
def elapsed(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(clocks, "_elapsed_s", lambda: seconds[0])
    return seconds


def test_backlog_of_old_times_does_not_turn_a_follower_back(elapsed):
    clock = FollowingClock()
    clock.hear("market", 1000, False)
    elapsed[0] += 3600
    for told in range(1005, 4000, 5):
        clock.hear("market", told, False)
        assert clock.now() > 4590


def test_follower_whose_quartz_runs_fast_stays_with_the_market(elapsed):
    clock = FollowingClock()
    for told in range(1000, 90_000, 5):
        clock.hear("market", told, False)
        assert clock.now() == pytest.approx(told, abs=1e-3)
        elapsed[0] += 5 * 1.0002


def test_new_market_sets_any_time_and_a_request_moves_only_a_fast_clock_a_little(elapsed):
    clock = FollowingClock()
    clock.hear("first", 5000, False)
    clock.observe(5900)
    assert clock.now() == 5000
    clock.hear("second", 1000, True)
    for sent_at in (1e9, 0, 1900):
        clock.observe(sent_at)
    assert clock.now() == 1900


async def test_wall_clock_waits_and_a_fast_one_jumps():
    wall, fast, jumps = LeadingClock(), LeadingClock(speed=math.inf), []
    wall.on_jump = fast.on_jump = lambda: jumps.append(fast.now())
    await wall.until(soon := time.time() + 0.02)
    assert time.time() >= soon and wall.offset_s == 0 and not jumps
    await asyncio.wait_for(fast.until(tomorrow := soon + 86_400), 60)
    assert len(jumps) == 1 and jumps[0] >= tomorrow
