"""What passes between the markets and a participant. Any class with these methods can take part."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np

from firmflex.arrays import FloatArray


class Market(StrEnum):
    """In the order in which they open in a step. Reserve is tendered only where a block starts."""

    HEAT = "heat"
    RESERVE_POS = "reserve_pos"
    RESERVE_NEG = "reserve_neg"
    SPOT = "spot"
    CALL_POS = "call_pos"
    CALL_NEG = "call_neg"


@dataclass(frozen=True, slots=True)
class Offers:
    """Bids in MW. On the spot market a purchase is negative. Heat bids give the number of their district.

    Prices are EUR/MWh, but for reserve capacity EUR/MW for the whole block.
    """

    power_mw: FloatArray
    price: FloatArray
    district: FloatArray | None = None


NO_OFFERS = Offers(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, slots=True)
class Books:
    """MW in each step by kind of plant, and totals by name with a row for each unit."""

    dispatch_mw: Mapping[str, FloatArray]
    totals: Mapping[str, FloatArray]


class Participant(Protocol):
    """Steps count from the start of the study. An award answers the offers made just before it."""

    def offers(self, market: Market, steps: range) -> Offers: ...

    def award(self, market: Market, awarded_mw: FloatArray, price: FloatArray) -> None: ...

    def close(self, step: int, counts: bool) -> None:
        """The step is over. One of the warm-up does not count in the books."""

    def books(self) -> Books: ...
