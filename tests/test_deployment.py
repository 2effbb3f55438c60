"""No container engine runs here, so what the deployment files name is started as plain processes."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time

import pytest
import yaml

from firmflex.cli import main
from firmflex.containers.access import Deployment, broker_settings
from tests.containers.secured import free_port, hand_to_mosquitto, mosquitto_program, on_loopback
from tests.processes import ROOT, Processes, fetch, until

DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()


@pytest.fixture(scope="module")
def services():
    """As Compose itself reads them."""
    if not (program := shutil.which("docker-compose")):
        pytest.skip("docker-compose is not installed")
    environment = {
        "PATH": os.defpath,
        "FIRMFLEX_SPEED": "inf",
        "FIRMFLEX_DASHBOARD_TOKEN": "a-token-of-this-test",
    }
    done = subprocess.run([program, "config"], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


class Host:
    """Gives each container a folder in place of its file system, and loopback in place of its network."""

    def __init__(self, folder, processes):
        self.folder, self.processes, self.port = folder, processes, free_port()

    def mount(self, container, target, source):
        link = self.folder / container / target.lstrip("/")
        link.parent.mkdir(parents=True, exist_ok=True)
        if not source.exists():
            source.mkdir(parents=True)
        link.symlink_to(source)

    def moved(self, container, text):
        text = re.sub(r"(?<![\w/])(?=/(keys|etc|var)\b)", str(self.folder / container), text)
        return text.replace("broker:8883", f"127.0.0.1:{self.port}").replace("0.0.0.0:9100", "127.0.0.1:0")

    def firmflex(self, container, words, environment):
        environment = {name: self.moved(container, value) for name, value in environment.items()}
        return self.processes.firmflex([self.moved(container, word) for word in words], environment)

    def broker(self, container, command, folder):
        home = self.folder / container / folder.lstrip("/")
        program, option, settings = (self.moved(container, word) for word in command)
        (home / "test.conf").write_text(on_loopback((home / settings).read_text(), self.port))
        hand_to_mosquitto(home.resolve())
        assert program == "mosquitto"
        broker = self.processes.start([mosquitto_program(), option, "test.conf"], cwd=home)
        broker.wait_for(" running")
        return broker


@pytest.fixture
def host(tmp_path):
    with Processes(tmp_path) as processes:
        yield Host(tmp_path, processes)


def mounts(service):
    """The source and the target of each volume, which versions of Compose print in two forms."""
    volumes = service.get("volumes", [])
    return [one.split(":")[:2] if isinstance(one, str) else (one["source"], one["target"]) for one in volumes]


def words(service):
    command = service["command"]
    return shlex.split(command) if isinstance(command, str) else command


def test_broker_settings_are_those_of_the_credentials_command():
    assert (ROOT / "deploy" / "mosquitto.conf").read_text() == broker_settings(Deployment())


def test_image_has_what_it_copies_and_owns_each_volume_as_a_plain_user(services):
    kept = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    copied = {
        name for line in re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", DOCKERFILE) for name in line.split()
    }
    assert copied == kept and all((ROOT / name).exists() for name in copied)
    user = re.findall(r"(?m)^USER (\S+)$", DOCKERFILE)[-1]
    assert user == services["broker"]["user"] and not user.startswith(("0", "root"))
    owned = re.search(r"(?s)install -d(.*?)\nENV", DOCKERFILE)[1].split()
    for name, service in services.items():
        targets = [target for source, target in mounts(service) if not source.startswith("/")]
        assert set(targets) <= set(owned)
        assert name == "credentials" or [one for one in targets if "keys" in one] == [f"/keys/{name}"]


@pytest.mark.slow
def test_compose_services_trade_and_deliver_a_day(services, host):
    for name, service in services.items():
        for source, target in mounts(service):
            host.mount(name, target, host.folder / "volumes" / source)

    def start(name):
        return host.firmflex(name, words(services[name]), services[name].get("environment", {}))

    start("credentials").finish()
    # The devices come up before their broker, and one of them is killed and replaced.
    devices = [start("devices") for _ in range(services["devices"]["deploy"]["replicas"])]
    aggregator = start("aggregator")
    devices[0].wait_for("Trying again")
    assert devices[0].get("/healthz")[0] == 200 and devices[0].get("/readyz")[0] == 503
    host.broker("broker", words(services["broker"]), services["broker"]["working_dir"])
    port, token = str(free_port()), services["dashboard"]["environment"]["FIRMFLEX_DASHBOARD_TOKEN"]
    serving = [
        {"0.0.0.0": "127.0.0.1", "8000": port}.get(word, word) for word in words(services["dashboard"])
    ]
    dashboard = host.firmflex("dashboard", serving, services["dashboard"]["environment"])
    dashboard.wait_for(port)
    for role in (aggregator, *devices):
        role.wait_until_ready()
    assert {one.entries[0]["container"] for one in devices} == {"devices-1", "devices-2"}
    kind, _, *check = services["aggregator"]["healthcheck"]["test"]
    check = [word.replace("http://127.0.0.1:9100", aggregator.url) for word in check]
    assert kind == "CMD"
    host.processes.start([sys.executable, *check], {"no_proxy": "*"}).finish()
    devices[0].popen.kill()
    aggregator.wait_for("its connection has broken", times=2)
    killed, devices[0] = devices[0], start("devices")
    devices[0].wait_until_ready()
    assert devices[0].entries[0]["container"] == killed.entries[0]["container"]

    market = start("market")
    market.wait_for("A day is settled")
    until(lambda: market.metric("settled_days_total") >= 1)
    assert aggregator.metric("members") == 4 and market.metric("missed_total") == 0
    for role in (market, *devices, aggregator):
        role.stop()
    status = f"http://127.0.0.1:{port}/api/status"
    code, shown = fetch(status, [("Authorization", f"Bearer {token}")])
    assert fetch(status)[0] == 401 and code == 200 and "2025-05-05" in json.loads(shown)["days"]
    dashboard.popen.terminate()
    dashboard.finish()
    assert aggregator.output.count("A member has left") == 4
    day = json.loads((host.folder / "volumes/market-state/results/2025-05-05/summary.json").read_text())
    assert day["reserve_mw_h"] > 0 and day["warnings"] == []
    assert day["delivered_mwh"] == pytest.approx(day["requested_mwh"], rel=0.02) != 0


@pytest.mark.slow
def test_kubernetes_pods_get_ready_on_the_wall_clock(host):
    keys = host.folder / "keys"
    assert main(["credentials", str(keys), "--hosts", "127.0.0.1", "--containers", "2"]) == 0
    secrets = {f"firmflex-{folder.name}": folder for folder in (*keys.iterdir(), *keys.glob("devices/*"))}
    files = sorted((ROOT / "deploy" / "kubernetes").iterdir(), key=lambda file: file.name != "broker.yaml")
    pods = {}
    for manifest in (one for file in files for one in yaml.safe_load_all(file.read_text())):
        if manifest["kind"] == "Service":
            continue
        spec, role = manifest["spec"]["template"]["spec"], manifest["metadata"]["name"]
        [container] = spec["containers"]
        assert spec["securityContext"]["runAsNonRoot"]
        # The last replica stands for all.
        index = str(manifest["spec"].get("ordinals", {}).get("start", 0) + manifest["spec"]["replicas"] - 1)
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        for mount in container["volumeMounts"]:
            source = volume_folder(
                host.folder / "volumes" / role / mount["name"], volumes.get(mount["name"], {}), secrets
            )
            host.mount(
                role, mount["mountPath"], source / mount.get("subPathExpr", "").replace("$(INDEX)", index)
            )
        if role == "broker":
            host.broker(role, container["command"], container["workingDir"])
            continue
        host.mount(role, "/etc/firmflex", ROOT / "deploy" / "config")
        environment = {one["name"]: one.get("value", index) for one in container["env"]}
        arguments = [word.replace("$(INDEX)", index) for word in container["args"]]
        pods[role] = host.firmflex(role, arguments, environment), container
    for pod, container in pods.values():
        pod.wait_until_ready()
        assert all(
            pod.get(container[name]["httpGet"]["path"])[0] == 200 for name in container if "Probe" in name
        )
        assert pod.metric("market_time_seconds") == pytest.approx(time.time(), abs=300)
    until(lambda: pods["aggregator"][0].metric("members") == 2)
    for role in ("market", "devices", "aggregator"):
        pods[role][0].stop()


def volume_folder(folder, volume, secrets):
    if "secret" in volume:
        return secrets[volume["secret"]["secretName"]]
    for source in volume.get("projected", {}).get("sources", ()):
        for item in source["secret"]["items"]:
            (folder / item["path"]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(secrets[source["secret"]["name"]] / item["key"], folder / item["path"])
    return folder
