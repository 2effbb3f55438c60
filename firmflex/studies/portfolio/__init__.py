"""Pools of cars with CHP plants and boilers, bidding for mFRR and day-ahead under uncertain prices."""

from firmflex.studies.portfolio.example import example_portfolio
from firmflex.studies.portfolio.model import Plant, Portfolio
from firmflex.studies.portfolio.reading import load_portfolio
from firmflex.studies.portfolio.study import study_portfolio

__all__ = ["Plant", "Portfolio", "example_portfolio", "load_portfolio", "study_portfolio"]
