"""Power plants and stores that bid into heat, reserve and spot markets, and so make the price."""

from firmflex.studies.market.rules import Rules
from firmflex.studies.market.study import market_study

__all__ = ["Rules", "market_study"]
