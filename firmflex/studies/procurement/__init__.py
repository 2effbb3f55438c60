"""What flexible units save a grid operator on secondary reserve."""

from firmflex.studies.procurement.example import example_procurement
from firmflex.studies.procurement.model import Procurement
from firmflex.studies.procurement.reading import load_procurement
from firmflex.studies.procurement.study import study_procurement

__all__ = ["Procurement", "example_procurement", "load_procurement", "study_procurement"]
