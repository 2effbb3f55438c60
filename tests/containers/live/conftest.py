import pytest

from firmflex.agents import live_aggregator
from firmflex.containers.live import market
from firmflex.mqtt.address import BrokerAddress
from firmflex.protocols import exchange
from tests.containers.live.pools import LivePool


@pytest.fixture
async def pool(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(live_aggregator, "GATHERING_S", 0.05)
    monkeypatch.setattr(market, "TELL_TIME_S", 0.1)
    monkeypatch.setattr(exchange, "FIRST_RETRY_S", 0.2)
    pool = LivePool(BrokerAddress.parse(mosquitto.url), tmp_path)
    yield pool
    await pool.close()
