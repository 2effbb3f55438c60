"""Power plants and stores that bid into heat, reserve and spot markets, and so make the price."""

from firmflex.studies.market.rules import BiddingRules
from firmflex.studies.market.study import study_market

__all__ = ["BiddingRules", "study_market"]
