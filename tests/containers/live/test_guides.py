"""The commands of the guides as they are printed, with their hosts moved to loopback."""

import asyncio
import json

import pytest

from firmflex.cli import main
from firmflex.files.scenario_writer import write_scenario
from tests.connectors.modbus_device import storage
from tests.containers.secured import secured_broker
from tests.fleets import random_scenario
from tests.processes import ROOT, Processes, blocks, commands

pytestmark = pytest.mark.slow


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


def test_a_first_pool(mosquitto, processes, tmp_path):
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    [block] = blocks("docs/operations.md", "sh")
    exported, (*first, last) = commands(block.replace("mqtt://127.0.0.1:1883", mosquitto.url))
    hasty = processes.firmflex(first[0], exported)
    hasty.wait_for("Starting.")
    hasty.stop()
    aggregator, devices = (processes.firmflex(words, exported) for words in first)
    devices.wait_for("is in the pool", times=2)
    processes.firmflex(last, exported).finish()
    day = json.loads((tmp_path / "days" / "2025-05-05" / "summary.json").read_text())
    assert day["delivered_mwh"] == pytest.approx(day["requested_mwh"], rel=0.02) and day["requested_mwh"] > 0
    devices.stop()
    aggregator.stop()


def test_several_machines(processes, tmp_path, monkeypatch):
    making, playing = (
        block.replace("broker.example", "127.0.0.1") for block in blocks("docs/machines.md", "sh")
    )
    write_scenario(random_scenario(5), tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(commands(making)[1][0]) == 0
    with secured_broker(tmp_path / "keys") as broker:
        roles = [
            processes.firmflex(words) for words in commands(playing.replace("8883", str(broker.port)))[1]
        ]
        for role in roles:
            role.finish()
    assert json.loads((tmp_path / "results" / "summary.json").read_text())["delivered_mwh"] > 0


async def test_your_first_real_device(pool, processes, tmp_path):
    page, secret = "docs/connectors/README.md", {"POOL_PASSWORD": "a-password-of-this-test"}
    inverter = await storage().start()
    try:
        config = blocks(page, "yaml")[0].replace("192.168.1.40", f"127.0.0.1, port: {inverter.port}")
        config = config.replace("mqtt://pool.example:1883", str(pool.broker)).replace("village", "test")
        (tmp_path / "cellar.yaml").write_text(config)
        probing, [joining] = (commands(block)[1] for block in blocks(page, "sh"))
        for probe in [processes.firmflex(words, secret) for words in probing]:
            await asyncio.to_thread(probe.finish)
            assert "State of charge: 50.00 %" in probe.output and not inverter.writes
        await pool.aggregator()
        device = processes.firmflex([*joining, "--log-level", "debug"], secret)
        await asyncio.to_thread(device.wait_until_ready)
        market = await pool.market()
        await pool.run_to("00:00")
        assert any(day.won for day in market.days.values())
        await pool.until(lambda: inverter[124, "StorCtl_Mod"] == 3)
        await asyncio.to_thread(device.stop)
        assert inverter[124, "StorCtl_Mod"] == 0 and secret["POOL_PASSWORD"] not in device.output
    finally:
        await inverter.stop()
