"""Charging strategies for a fleet behind one meter."""

from firmflex.studies.depot.example import example_depot
from firmflex.studies.depot.model import Depot, Tariff
from firmflex.studies.depot.reading import load_depot
from firmflex.studies.depot.study import study_depot

__all__ = ["Depot", "Tariff", "example_depot", "load_depot", "study_depot"]
