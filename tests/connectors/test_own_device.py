"""The example device, which has nothing of ours, as a process of its own in a real pool."""

import ast
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from firmflex.agents.aggregator import AggregatorAgent
from firmflex.agents.market import MARKET
from firmflex.containers.credentials import Request, provide
from firmflex.market.settlement import Tariff
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.clock import SimulatedClock
from firmflex.testing import Faults
from tests.containers.secured import secured_broker

EXAMPLE = Path(__file__).parents[2] / "examples/own_device/battery.py"
WITHOUT_US = (
    "import runpy, sys; sys.modules['firmflex'] = None; runpy.run_path(sys.argv.pop(1), None, '__main__')"
)


@contextmanager
def running(broker, *options):
    command = [sys.executable, "-I", "-c", WITHOUT_US, EXAMPLE, "own", "--port", str(broker.port), *options]
    environment = os.environ | {"MQTT_PASSWORD": broker.password or ""}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_it_imports_only_paho_msgpack_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text(encoding="utf-8"))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.partition(".")[0] for name in names} - sys.stdlib_module_names == {"paho", "msgpack"}


@pytest.mark.parametrize("loss", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
async def test_it_offers_wins_delivers_and_is_paid(testbed, loss):
    bed, start = testbed, testbed.step("00:00")
    with running(bed.broker, "--network", bed.network, "--user", bed.broker.username) as process:
        await bed.joined(m.Address("own", "own"))
        bed.faults = Faults(seed=1, loss=loss, delay_s=loss / 2)
        assert not (await bed.plan()).any()
        # It has 4 kWh to give and room for 4 more, at up to 5 kW.
        assert await bed.sell("afrr_pos", start) == pytest.approx(4)
        assert await bed.sell("mfrr_pos", start + 4) == 0
        assert await bed.sell("afrr_neg", start, minutes=120) == pytest.approx(2)
        await bed.activate(start, {"afrr_pos": 0.5})
        up = await bed.activate(start + 1, {"afrr_neg": 1.0})
        down = await bed.activate(start + 2)
        assert [up.power_kw, up.delivered_kw["afrr_pos"]] == pytest.approx([2, 2])
        assert [down.power_kw, down.delivered_kw["afrr_neg"]] == pytest.approx([-2, 2])
        zeros = np.zeros(len(day := bed.horizon.steps))
        energy = {"afrr_pos": zeros, "afrr_neg": zeros, "mfrr_pos": zeros}
        capacity = dict.fromkeys(energy, zeros + 100)
        await bed.ask(m.Settlement(Tariff(day, zeros, 0.0, 0.0, capacity, energy)), m.Paid)
        # 4 kW for an hour and 2 kW for two, at 100 EUR/MW/h.
        assert process.stdout.readline() == "Paid 80 cents\n"


async def test_it_joins_with_a_certificate_and_its_will_tells_of_its_end(tmp_path, testbed):
    provide(tmp_path, Request(devices=["own"]))
    with secured_broker(tmp_path) as broker:
        gone = []
        home = MqttContainer("aggregator", "default", broker.address("aggregator"), on_gone=gone.append)
        home.add(agent := AggregatorAgent("aggregator", home.post, SimulatedClock(), 60, 0))
        agent.sell_to(MARKET, MARKET, Policy())
        async with home:
            with running(address := broker.address("own"), "--credentials", address.credentials):
                await testbed.until(lambda: agent.pool.members == {m.Address("own", "own"): 1}, 60)
            await testbed.until(lambda: gone == ["own"], 60)
