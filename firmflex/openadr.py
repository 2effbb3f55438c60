"""An outside grid operator, by OpenADR 2.0b. The names in `__all__` are public."""

from firmflex.agents.openadr import OpenAdrAgent
from firmflex.connectors.openadr.ven import VenSettings

__all__ = ["OpenAdrAgent", "VenSettings"]
