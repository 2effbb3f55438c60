"""Load that is shed, and portfolios that shift load in time, knowing how they move the price."""

from firmflex.studies.load_shifting.strategies import ShiftingTerms
from firmflex.studies.load_shifting.study import study_load_shifting
from firmflex.studies.load_shifting.supply import Segment

__all__ = ["Segment", "ShiftingTerms", "study_load_shifting"]
