"""Load that is shed, and portfolios that shift load in time, knowing how they move the price."""

from firmflex.studies.load_shifting.strategies import Terms
from firmflex.studies.load_shifting.study import load_shifting_study
from firmflex.studies.load_shifting.supply import Segment

__all__ = ["Segment", "Terms", "load_shifting_study"]
