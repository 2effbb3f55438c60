"""What the benchmarks of scale share. They report CPU time, which a busy machine distorts least."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from firmflex import Scenario
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.group import Outlook, StoreGroup


def cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of all threads together."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def planned(scenario: Scenario) -> StoreGroup:
    first = scenario.horizon.steps.start
    fleet = build_fleet(scenario.devices, scenario.series, scenario.horizon)
    prices, spread = scenario.day_ahead_eur_per_mwh, scenario.intraday_spread_eur_per_mwh
    return StoreGroup(
        fleet.stores, first, Outlook(first, prices, spread, scenario.lead_steps), fleet.own_plan_kw
    )


def blocks(group: StoreGroup) -> list[range]:
    return [group.steps[first : first + 16] for first in range(0, 96, 16)]


def resized(scenario: Scenario, count: int) -> Scenario:
    """The same mix of devices, repeated. The prime stride spreads each type over all agents."""
    # A stay without a whole step in it has no power, and a written scenario cannot hold it.
    devices = [replace(one, sessions=tuple(s for s in one.sessions if s.steps)) for one in scenario.devices]
    chosen = (devices[number * 7919 % len(devices)] for number in range(count))
    return replace(scenario, devices=[replace(one, id=f"{one.id}.{n}") for n, one in enumerate(chosen)])


@dataclass(frozen=True)
class Cost:
    """Of a command and all processes below it. Memory is the peak of their sum, with shared pages once."""

    wall_s: float
    cpu_s: float
    memory_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s, {self.cpu_s:.1f} CPU s, {self.memory_mb:,.0f} MB"


def command_cost(*arguments: object) -> Cost:
    """Run Python with these arguments. Needs Linux."""
    began, peak_mb = time.perf_counter(), 0.0
    command = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(command.pid, os.WNOHANG))[0]:
        peak_mb = max(peak_mb, _memory_mb(command.pid))
        time.sleep(0.2)
    _, status, usage = ended
    command.returncode = os.waitstatus_to_exitcode(status)
    if command.returncode:
        raise SystemExit(command.returncode)
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - began, cpu, max(peak_mb, usage.ru_maxrss * 1024 / 1e6))


def _memory_mb(process: int) -> float:
    total = 0.0
    with suppress(OSError):
        sizes = Path(f"/proc/{process}/smaps_rollup").read_text()
        total += sum(int(kib) for kib in re.findall(r"^Pss: +(\d+)", sizes, re.MULTILINE)) * 1024 / 1e6
        for thread in Path(f"/proc/{process}/task").iterdir():
            total += sum(_memory_mb(int(child)) for child in (thread / "children").read_text().split())
    return total
