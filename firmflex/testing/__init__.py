"""Test your own agents and devices against a pool on simulated time.

Put `pytest_plugins = ["firmflex.testing"]` into a conftest.py, and ask for the fixture `testbed`.
"""

from firmflex.testing.bed import Testbed
from firmflex.testing.faults import Faults
from firmflex.testing.fixtures import firmflex_broker, testbed

__all__ = ["Faults", "Testbed", "firmflex_broker", "testbed"]
