import asyncio
import time

import pytest

from firmflex.containers.device_config import load_device_config
from firmflex.containers.real_device import running_device
from firmflex.protocols.messages import Address
from tests.connectors.modbus_device import storage
from tests.connectors.steps import BATTERY, reports


class RunningClock:
    """Runs in real time, from wherever the test sets it, and takes no notice of messages."""

    def set(self, moment):
        self._offset_s = moment - time.time()

    def now(self):
        return time.time() + self._offset_s

    def observe(self, sent_at): ...

    async def until(self, moment):
        await asyncio.sleep(moment - self.now())


async def test_config_joins_its_pool_on_a_clock_of_its_own_for_two_days(serve, testbed, config, monkeypatch):
    inverter, broker, clock = await serve(storage()), testbed.broker, RunningClock()
    monkeypatch.setenv("POOL_PASSWORD", broker.password)
    pool = {"broker": str(broker), "password": {"env": "POOL_PASSWORD"}, "network": testbed.network}
    loaded = load_device_config(config(BATTERY, inverter.connector(sunspec=True), pool=pool))
    clock.set(testbed.clock.now())
    async with running_device(loaded, clock) as side:
        await testbed.joined(Address("battery", "battery"))
        await reports(testbed, side, 0)
        for day in (0, 1):
            await testbed.plan(day=day)
            first = testbed.step("00:00", day)
            assert await testbed.sell("afrr_pos", first, most_kw=2) == pytest.approx(2)
            for step, share in ((first, 1.0), (first + 1, 0.5)):
                clock.set(900 * step)
                measured = await testbed.activate(step, {"afrr_pos": share})
                await reports(testbed, side, 2 * share)
            assert measured.delivered_kw["afrr_pos"] == pytest.approx(2, rel=0.05)
        assert inverter[124, "StorCtl_Mod"] == 3
    assert inverter[124, "StorCtl_Mod"] == 0
