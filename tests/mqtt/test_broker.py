import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from firmflex.errors import FirmFlexError
from firmflex.mqtt import broker
from firmflex.mqtt.broker import embedded_broker

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /proc")

OWNER = """
import signal, sys
from firmflex.mqtt.broker import embedded_broker
signal.signal(signal.SIGINT, signal.default_int_handler)
with embedded_broker() as address:
    print(address.port, address.password, flush=True)
    sys.stdin.read()
"""
FORKING_OWNER = OWNER.replace("print(", "__import__('os').fork() and print(")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def soon(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def child_of(pid):
    return int(Path(f"/proc/{pid}/task/{pid}/children").read_text())


@contextmanager
def owner_process(code=OWNER):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], text=True, start_new_session=True, **pipes) as owner:
        port, password = owner.stdout.readline().split()
        assert listens(int(port))
        yield owner, int(port), password


def test_broker_and_files_are_gone_after_an_exception(folder):
    with pytest.raises(ZeroDivisionError), embedded_broker() as address:
        assert listens(address.port)
        assert any(folder.iterdir())
        raise ZeroDivisionError
    assert not listens(address.port)
    assert not any(folder.iterdir())


def test_two_brokers_have_their_own_port_and_password():
    with embedded_broker() as first, embedded_broker() as second:
        assert first.port != second.port
        assert first.password != second.password


def test_broker_outlives_the_thread_that_started_it(folder):
    manager = embedded_broker()
    with ThreadPoolExecutor() as pool:
        address = pool.submit(manager.__enter__).result()
    time.sleep(0.5)
    alive = listens(address.port)
    manager.__exit__(None, None, None)
    assert alive
    assert not listens(address.port)


def test_server_that_cannot_start_gives_its_reason_and_leaves_nothing(folder, monkeypatch):
    monkeypatch.setattr(broker, "_settings", lambda _: {"no_such_setting": 1})
    with pytest.raises(FirmFlexError, match=r"did not start.*no_such_setting"), embedded_broker():
        pass
    assert not any(folder.iterdir())


@linux_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
@pytest.mark.parametrize("whole_group", [False, True])
def test_broker_and_files_are_gone_after_a_signal_to_the_owner(folder, name, whole_group):
    code = OWNER.replace("with embedded", "signal.signal(signal.SIGHUP, signal.SIG_DFL)\nwith embedded")
    with owner_process(code) as (owner, port, _):
        (os.killpg if whole_group else os.kill)(owner.pid, signal.Signals[name])
        owner.wait(30)
        assert soon(lambda: not any(folder.iterdir()))
        assert not listens(port)


@linux_only
def test_fork_of_a_killed_owner_does_not_keep_the_broker(folder):
    with owner_process(FORKING_OWNER) as (owner, port, _):
        owner.kill()
        assert soon(lambda: not any(folder.iterdir()))
        assert not listens(port)


@linux_only
def test_server_ends_with_a_killed_keeper(folder):
    with owner_process() as (owner, port, _):
        os.kill(child_of(owner.pid), signal.SIGKILL)
        assert soon(lambda: not listens(port))


@linux_only
def test_server_listens_on_loopback_only_and_keeps_its_password_private(folder):
    with owner_process() as (owner, _, password):
        keeper = child_of(owner.pid)
        server = child_of(keeper)
        for pid in (keeper, server):
            assert password.encode() not in Path(f"/proc/{pid}/cmdline").read_bytes()
        assert [path.stat().st_mode & 0o077 for path in folder.iterdir()] == [0]
        sockets = set()
        for descriptor in Path(f"/proc/{server}/fd").iterdir():
            with suppress(FileNotFoundError):
                sockets.add(descriptor.readlink().name)
        rows = [
            row.split() for table in Path("/proc/net").glob("tcp*") for row in table.read_text().splitlines()
        ]
        hosts = {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in sockets}
        assert hosts == {"0100007F"}
