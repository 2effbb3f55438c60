"""The pytest fixtures."""

from collections.abc import AsyncIterator, Iterator

import pytest
import pytest_asyncio

from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.protocols import exchange
from firmflex.testing.bed import Testbed

RETRY_S = 0.1


@pytest.fixture(scope="session")
def firmflex_broker() -> Iterator[BrokerAddress]:
    """A broker on loopback. Define a fixture of this name to use another."""
    with embedded_broker() as broker:
        yield broker


@pytest_asyncio.fixture
async def testbed(firmflex_broker: BrokerAddress, monkeypatch: pytest.MonkeyPatch) -> AsyncIterator[Testbed]:
    """A pool in a network of its own, in which a lost message is soon sent again."""
    monkeypatch.setattr(exchange, "FIRST_RETRY_S", RETRY_S)
    monkeypatch.setattr(exchange, "LONGEST_RETRY_S", 2 * RETRY_S)
    async with Testbed(firmflex_broker) as bed:
        yield bed
