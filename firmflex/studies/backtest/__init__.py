"""Months of trading, against no control, spot trading alone and a central optimum."""

from firmflex.studies.backtest.optimum import Optimum, central_optimum
from firmflex.studies.backtest.study import backtest

__all__ = ["Optimum", "backtest", "central_optimum"]
