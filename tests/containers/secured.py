"""A Mosquitto on loopback with the settings, keys and access rules of `firmflex credentials`."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from firmflex.mqtt.address import BrokerAddress


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def mosquitto_program():
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
    return program or pytest.skip("Mosquitto is not installed")


def on_loopback(settings, port):
    moved, count = re.subn(r"(?m)^listener \d+$", f"listener {port} 127.0.0.1", settings)
    assert count == 1
    return moved


def hand_to_mosquitto(folder):
    """Started as root, it reads its files as a user of its own."""
    if os.geteuid() == 0:
        for path in (folder, *folder.iterdir()):
            shutil.chown(path, "mosquitto")


@dataclass
class SecuredBroker:
    folder: Path
    port: int
    process: subprocess.Popen
    log: Path

    def url(self, member, host="127.0.0.1"):
        own = self.folder / member if (self.folder / member).is_dir() else self.folder / "devices" / member
        return f"mqtts://{host}:{self.port}?credentials={own}"

    def address(self, member):
        return BrokerAddress.parse(self.url(member))

    def wait_for(self, words):
        deadline = time.monotonic() + 30
        while words not in self.log.read_text():
            assert self.process.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.01)

    def reload(self):
        self.process.send_signal(signal.SIGHUP)
        self.wait_for("Reloading config")


@contextmanager
def secured_broker(folder, change=lambda settings: settings):
    home, port = folder / "broker", free_port()
    (home / "test.conf").write_text(change(on_loopback((home / "mosquitto.conf").read_text(), port)))
    hand_to_mosquitto(home)
    command = [mosquitto_program(), "-c", "test.conf"]
    with (home / "log").open("w") as log, subprocess.Popen(command, cwd=home, stderr=log) as process:
        try:
            broker = SecuredBroker(folder, port, process, home / "log")
            broker.wait_for(" running")
            yield broker
        finally:
            process.kill()
