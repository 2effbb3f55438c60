"""`firmflex container`, with each role on a network of its own."""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest

import firmflex
from firmflex.cli import main
from firmflex.files.scenario_writer import write_scenario
from tests.fleets import battery, random_scenario

SYSTEM_PATH = f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--role market", "--out"),
        ("--role devices --containers 2", "--index"),
        ("--role devices --containers 2 --index 3", "--index"),
        ("--role devices --containers 0", "--containers"),
        ("--role devices --out results", "--out"),
        ("--role devices --method freqmatch", "--method"),
        ("--role aggregator --index 1", "--index"),
        ("--role aggregator --network a/b", "--network"),
        ("--role aggregator --wait-s nan", "--wait-s"),
    ],
)
def test_options_that_do_not_fit_the_role_are_all_named(options, named, capsys, monkeypatch):
    monkeypatch.delenv("FIRMFLEX_BROKER", raising=False)
    assert main(["container", "scenario.yaml", *options.split()]) == 2
    errors = capsys.readouterr().err
    assert f"{named}: " in errors and "--broker: " in errors


class Machines:
    """Network namespaces, each with one cable to a hub that does not forward. None reaches the host."""

    def __init__(self, stack, ip):
        self._stack, self._ip, self._count = stack, ip, 0
        self.hub = self._namespace()

    def _run(self, line):
        subprocess.run([self._ip, *line.split()], check=True, capture_output=True)

    def _namespace(self):
        self._run(f"netns add {(name := f'firmflex-{secrets.token_hex(4)}')}")
        self._stack.callback(self._run, f"netns delete {name}")
        return name

    def add(self):
        """A new machine, and the hub's address as seen from it."""
        self._count += 1
        name, cable, net = self._namespace(), f"cable{self._count}", f"10.77.{self._count}"
        self._run(f"-n {self.hub} link add {cable} type veth peer name {cable} netns {name}")
        for host, namespace in enumerate((self.hub, name), 1):
            self._run(f"-n {namespace} address add {net}.{host}/24 dev {cable}")
            self._run(f"-n {namespace} link set {cable} up")
        self._run(f"-n {name} link set lo up")
        return name, f"{net}.1"

    def start(self, namespace, command, **environment):
        process = subprocess.Popen(
            [self._ip, "netns", "exec", namespace, *command],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def machines(tmp_path):
    """With Mosquitto running on the hub."""
    ip, broker = (shutil.which(name, path=SYSTEM_PATH) for name in ("ip", "mosquitto"))
    if not ip or not broker or os.geteuid() != 0:
        pytest.skip("network namespaces need root, iproute2 and Mosquitto")
    with ExitStack() as stack:
        try:
            machines = Machines(stack, ip)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces are not allowed here: {error.stderr.decode().strip()}")
        (tmp_path / "broker.conf").write_text("listener 1883\nallow_anonymous true\nset_tcp_nodelay true\n")
        log = machines.start(machines.hub, [broker, "-c", tmp_path / "broker.conf"]).stdout
        assert any(" running" in line for line in log)
        yield machines


@pytest.mark.slow
def test_roles_on_four_machines_write_the_same_files_as_one_run(machines, tmp_path):
    scenario = random_scenario(5)
    low = [battery(f"low{number}", soc=0, min_soc=0.5, power_kw=1) for number in range(2)]
    scenario = replace(scenario, devices=[*low, *scenario.devices])
    roles = [
        ["devices", "--index", "2"],
        ["market", "--out", tmp_path / "spread"],
        ["devices", "--index", "1"],
        ["aggregator"],
    ]
    processes = []
    for number, role in enumerate(roles):
        machine, hub = machines.add()
        path = write_scenario(scenario, tmp_path / str(number) / "town")
        command = [sys.executable, "-m", "firmflex", "container", path, "--containers", "2", "--role", *role]
        processes.append(machines.start(machine, command, FIRMFLEX_BROKER=f"mqtt://{hub}"))
    alone = firmflex.run(path)
    alone.write(tmp_path / "alone")
    for process in processes:
        output, _ = process.communicate(timeout=600)
        assert process.returncode == 0, output
    assert len(alone.summary["warnings"]) >= 2 and alone.summary["delivered_mwh"] > 0
    for file in (tmp_path / "alone").iterdir():
        assert (tmp_path / "spread" / file.name).read_bytes() == file.read_bytes(), file.name
