"""An aggregator whose journal forgets the settled days."""

from tests.simulator.checks import examine
from tests.simulator.schedule import Fault, Schedule, Setup


def test_device_stays_derated_after_a_restart_when_its_failures_are_forgotten():
    for crash_after in range(600, 800, 50):
        faults = Fault("partition", "devices-1", 90, 4000), Fault("crash", "aggregator", crash_after, 1)
        assert examine(Schedule(0, Setup(days=5), mild=False, faults=faults)) == []
