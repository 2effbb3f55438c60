import pytest
import yaml

from firmflex.testing import firmflex_broker, testbed  # noqa: F401


@pytest.fixture
def config(tmp_path):
    """Writes a device's config. Readings stay fresh for long, so that a busy machine cannot age them."""

    def write(device, connector, **more):
        safety = {"poll_s": 0.03, "stale_after_s": 600} | more.pop("safety", {})
        path = tmp_path / f"{device['id']}.yaml"
        path.write_text(yaml.safe_dump({"device": device, "connector": connector, "safety": safety, **more}))
        return path

    return write


@pytest.fixture
async def serve():
    """Starts counterparts, and stops them after the test. Ask for it before `testbed`, so they outlive it."""
    started = []

    async def start(counterpart):
        started.append(counterpart)
        await counterpart.start()
        return counterpart

    yield start
    for counterpart in started:
        await counterpart.stop()
