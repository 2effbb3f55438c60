"""Device containers as processes of their own."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import firmflex
from firmflex.containers.scenario_bytes import fingerprint, pack, unpack
from tests.fleets import DAY, battery, market, random_scenario, scenario_of

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

# No main guard, on purpose.
PAUSING_SCRIPT = """
import sys, time
import firmflex
from tests.fleets import battery, market, scenario_of

def pause(done, total):
    if done == 3:
        print("playing", flush=True)
        sys.stdin.readline()

try:
    firmflex.run(scenario_of([battery("a"), battery("b")], market("afrr_pos")), containers=2, progress=pause)
except firmflex.FirmFlexError as error:
    sys.exit(str(error))
"""


def files_of(results, folder):
    results.write(folder)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def with_warnings(scenario):
    low = [battery(f"low{number}", soc=0, min_soc=0.5, power_kw=1) for number in (3, 1, 2)]
    return replace(scenario, devices=[*low, *scenario.devices])


@pytest.mark.slow
def test_three_containers_on_mosquitto_write_the_same_files_as_one_process(mosquitto, tmp_path):
    scenario = with_warnings(random_scenario(5))
    alone, spread = firmflex.run(scenario), firmflex.run(scenario, containers=3, broker=mosquitto.url)
    assert len(alone.summary["warnings"]) >= 3 and alone.summary["delivered_mwh"] > 0
    assert files_of(spread, tmp_path / "spread") == files_of(alone, tmp_path / "alone")


@pytest.mark.slow
def test_a_tree_in_one_and_in_three_containers_writes_the_same_files(tmp_path):
    scenario = with_warnings(random_scenario(3, devices_per_agent=2, agents_per_sub_aggregator=1))
    one, three = (files_of(firmflex.run(scenario, containers=n), tmp_path / str(n)) for n in (1, 3))
    assert one == three
    assert one["reservations.csv"].count(b"\n") > 10


def test_bad_devices_of_all_containers_are_reported_together():
    scenario = scenario_of([battery("a", soc=2), battery("b", efficiency=0), battery("c")])
    with pytest.raises(firmflex.InputError) as raised:
        firmflex.run(scenario, containers=2)
    assert [problem.place for problem in raised.value.problems] == ["device 'a'", "device 'b'"]


@pytest.mark.parametrize("containers", [0, -1, 1.5, "2", True, 100_000])
def test_container_count_must_be_a_small_whole_number(containers):
    with pytest.raises(firmflex.InputError, match="containers: it is"):
        firmflex.run(scenario_of([battery()]), containers=containers)


def test_scenario_survives_packing_with_numpy_numbers_and_missing_results():
    results = {DAY.first_day: np.array([1.5, np.nan, 0, 0, 0, 0])}
    scenario = random_scenario(1)
    scenario = replace(
        scenario,
        devices=[battery(power_kw=np.float64(0.1) * 3, capacity_kwh=np.int64(7)), *scenario.devices],
        markets={"afrr_neg": market("afrr_neg", capacity_price=None, results=results)},
    )
    copy = unpack(pack(scenario))
    assert copy.devices == scenario.devices and copy.horizon == scenario.horizon
    np.testing.assert_array_equal(copy.day_ahead_eur_per_mwh, scenario.day_ahead_eur_per_mwh)
    np.testing.assert_equal(copy.markets["afrr_neg"].results, results)


def test_fingerprint_tells_content_but_not_where_it_was_read():
    scenario = scenario_of([battery()])
    moved = replace(scenario, title="other", devices=[replace(battery(), place="elsewhere.csv, line 2")])
    assert fingerprint(moved) == fingerprint(scenario) != fingerprint(scenario_of([battery(soc=0.123)]))


def running():
    """The parent and command line of each live process."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            state, parent = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                found[int(folder.name)] = int(parent), (folder / "cmdline").read_bytes()
        except OSError:
            continue
    return found


@pytest.fixture
def paused_run(tmp_path):
    """A script in the middle of a run, and the command lines of all processes below it."""
    (tmp_path / "script.py").write_text(PAUSING_SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        env=environment,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as script:
        try:
            assert script.stdout.readline() == "playing\n"
            everyone = running()
            children = {pid for pid, (parent, _) in everyone.items() if parent == script.pid}
            below = {
                pid: line for pid, (parent, line) in everyone.items() if parent in {script.pid, *children}
            }
            assert len(below) == 5  # The aggregator, two containers, the broker and its keeper.
            yield script, below
        finally:
            script.kill()


def assert_all_end(processes):
    deadline = time.monotonic() + 60
    while (left := processes.keys() & running().keys()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not left


@needs_proc
@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_nothing_outlives_a_parent_that_gets_a_signal(paused_run, number):
    script, below = paused_run
    script.send_signal(number)
    script.communicate("\n", timeout=120)
    assert script.returncode != 0
    assert_all_end(below)


@needs_proc
@pytest.mark.slow
def test_container_that_keeps_dying_ends_the_run_with_its_name(paused_run):
    script, below = paused_run
    script.stdin.write("\n")
    script.stdin.flush()
    while script.poll() is None:
        for pid, (parent, line) in running().items():
            if parent == script.pid and b"containers.child" in line:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        time.sleep(0.01)
    errors = script.stderr.read()
    assert re.search(r"The process of container \S+ was ended by signal 9, after 5 restarts", errors)
    assert "Traceback" not in errors
    assert_all_end(below)
