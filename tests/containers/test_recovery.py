"""Whole runs that are interrupted, lose processes or their broker, or get every message twice."""

import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

import firmflex
from firmflex.cli import main
from firmflex.containers import launcher
from firmflex.containers.journal_file import FileStore
from firmflex.containers.run_journal import FOLDER
from firmflex.files.scenario_writer import write_scenario
from firmflex.protocols.journal.entries import Unwritable
from tests.containers.test_processes import needs_proc, running
from tests.fleets import battery, market, random_scenario, scenario_of
from tests.outcomes import files_in

# The real command, which waits for a line after each of the appointments that its first argument lists.
PAUSING_COMMAND = """
import contextlib, sys
from firmflex.cli import main, run

def pause(done, total):
    if str(done) in sys.argv[1].split():
        print("paused", flush=True)
        sys.stdin.readline()

run.progress_bar = lambda _: contextlib.nullcontext(pause)
sys.exit(main(sys.argv[2:]))
"""


class Interruption(Exception):
    pass


def small(**settings):
    devices = [battery("a"), battery("b", power_kw=4)]
    return scenario_of(devices, market("afrr_pos", activation=0.5), planning_rounds=4, **settings)


def interrupt(scenario, folder, after=40):
    def progress(done, total):
        if done == after:
            raise Interruption

    with pytest.raises(Interruption):
        firmflex.run(scenario, journal=folder, progress=progress)


def assert_same(first, second):
    for table in ("bids", "reservations", "dispatch", "trades", "activations", "settlement"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)
    assert first.bids.awarded_kw.any()


def test_resumed_run_of_a_tree_ends_as_an_unbroken_one_and_leaves_no_journal(tmp_path, monkeypatch):
    scenario, pages, append = small(agents_per_sub_aggregator=1), [], FileStore.append
    monkeypatch.setattr(FileStore, "append", lambda *given: pages.append(append(*given)))
    interrupt(scenario, tmp_path, after=150)
    before = len(pages)
    assert_same(firmflex.run(scenario, journal=tmp_path, resume=True), firmflex.run(scenario))
    assert len(pages) - before < before / 2
    assert not files_in(tmp_path)


def test_journal_of_another_scenario_is_not_resumed_but_a_fresh_run_replaces_it(tmp_path, capsys):
    interrupt(small(aggregator_fee=0.5), out := tmp_path / "out", after=2)
    command = ["run", str(write_scenario(small(), tmp_path)), "--out", str(out)]
    assert main([*command, "--resume"]) == 2
    assert "belongs to another scenario" in capsys.readouterr().err
    assert (out / FOLDER).is_dir()
    assert main(command) == 0
    assert (out / "bids.csv").exists() and not (out / FOLDER).exists()


def test_refused_input_leaves_no_folder_and_resume_needs_a_journal(tmp_path, caplog):
    with pytest.raises(firmflex.InputError, match="soc"):
        firmflex.run(scenario_of([battery(soc=2)]), journal=tmp_path / "new" / "out", resume=True)
    assert not files_in(tmp_path)
    assert "holds no interrupted run" in caplog.text
    with pytest.raises(firmflex.InputError, match="no journal is named"):
        firmflex.run(small(), resume=True)


def test_run_stops_at_a_full_disk_and_is_resumed_later(tmp_path, monkeypatch):
    room, append = iter(range(120)), FileStore.append

    def filling(*given):
        if next(room, None) is None:
            raise Unwritable("The disk is full.")
        append(*given)

    with monkeypatch.context() as patch, pytest.raises(firmflex.FirmFlexError, match="disk is full"):
        patch.setattr(FileStore, "append", filling)
        firmflex.run(small(), journal=tmp_path)
    assert_same(firmflex.run(small(), journal=tmp_path, resume=True), firmflex.run(small()))


def test_run_ends_when_its_broker_stays_away(mosquitto, monkeypatch):
    monkeypatch.setattr(launcher, "LONGEST_OUTAGE_S", 0.5)
    with pytest.raises(firmflex.FirmFlexError, match="broker has been away"):
        firmflex.run(small(), broker=mosquitto.url, progress=lambda *_: mosquitto.stop())


@contextmanager
def pausing(pauses, *arguments):
    command = [sys.executable, "-c", PAUSING_COMMAND, pauses, "run", *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as run:
        try:
            yield run
        finally:
            run.kill()


def just_after_a_pause(run):
    """The next pause keeps the run from ending before the fault strikes."""
    assert run.stdout.readline() == "paused\n", run.stderr.read()
    run.stdin.write("\n")
    run.stdin.flush()
    time.sleep(0.02)


def kill(run, container):
    ending = f"containers.child\0{container}\0".encode()
    (pid,) = (pid for pid, (parent, line) in running().items() if parent == run.pid and line.endswith(ending))
    os.kill(pid, signal.SIGKILL)


@needs_proc
@pytest.mark.slow
def test_killing_the_broker_and_each_role_changes_no_result(mosquitto, audit, tmp_path):
    scenario = write_scenario(random_scenario(3, count=24), tmp_path)
    options = scenario, "--out", tmp_path / "out", "--containers", 2, "--broker", mosquitto.url
    with pausing("1 3 60 100 140", *options) as run:
        just_after_a_pause(run)
        kill(run, "aggregator")
        just_after_a_pause(run)
        kill(run, "devices-2")
        just_after_a_pause(run)
        mosquitto.stop()
        mosquitto.start()
        just_after_a_pause(run)
        run.kill()  # The market's process.
        restarted = re.findall(r"container (\S+) was ended by signal 9", run.communicate()[1])
    assert restarted == ["aggregator", "devices-2"]
    with pausing("", *options, "--resume") as run:
        errors = run.communicate(timeout=600)[1]
    assert run.returncode == 0 and "no interrupted run" not in errors, errors
    checked = audit(scenario, tmp_path / "out")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    unbroken = firmflex.run(scenario)
    unbroken.write(tmp_path / "unbroken")
    assert files_in(tmp_path / "out") == files_in(tmp_path / "unbroken")
    assert unbroken.summary["delivered_mwh"] > 0


@pytest.mark.slow
def test_repeating_every_message_and_adding_garbage_changes_no_result(mosquitto):
    seen, chance, listening = set(), random.Random(0), threading.Event()

    def echo(client, _, message):
        if (message.topic, message.payload) not in seen:
            cut = message.payload[: chance.randrange(1, len(message.payload))]
            for payload in (message.payload, chance.randbytes(40), cut):
                seen.add((message.topic, payload))
                client.publish(message.topic, payload)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message, client.on_subscribe = echo, lambda *_: listening.set()
    client.connect("127.0.0.1", mosquitto.port)
    client.subscribe("firmflex/#")
    client.loop_start()
    try:
        assert listening.wait(60)
        scenario = random_scenario(3, count=24, planning_rounds=5)
        disturbed = firmflex.run(scenario, broker=mosquitto.url, containers=2)
    finally:
        client.disconnect()
        client.loop_stop()
        client._reset_sockets()  # paho leaves its wake-up sockets to the garbage collector.
    assert len(seen) > 3000
    assert_same(disturbed, firmflex.run(scenario))
