"""How a pool shares its gain, so that no device is worse off than with its spot-only plan.

A device's gain is its pay less the pay at which it would break even. Those with a loss are made whole, and
all who gained bear that in proportion. The aggregator's fee is a share of the gain that remains.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import IntArray

SHARING, FEE = "sharing", "aggregator_fee"


@dataclass(frozen=True, slots=True)
class Gains:
    """Cents, summed apart over the devices that gained and those that lost."""

    gained: int = 0
    lost: int = 0

    def __add__(self, other: "Gains") -> "Gains":
        return Gains(self.gained + other.gained, self.lost + other.lost)

    @classmethod
    def of(cls, gain_cents: IntArray) -> "Gains":
        return cls(int(gain_cents.clip(min=0).sum()), -int(gain_cents.clip(max=0).sum()))

    @property
    def levy(self) -> float:
        """The share of each gain that goes to the losses. The aggregator bears what all gains cannot."""
        return min(self.lost / self.gained, 1.0) if self.gained else 0.0


def gain_cents(payments: Mapping[str, IntArray], break_even_cents: IntArray) -> IntArray:
    """What a device is charged for its own errors is no loss that others make good."""
    earned = [
        cents for item, cents in payments.items() if item != "imbalance" and not item.endswith("_shortfall")
    ]
    gain: IntArray = np.sum(earned, axis=0) - break_even_cents
    return gain


def transfers(gain: IntArray, levy: float, fee: float) -> dict[str, IntArray]:
    levied = np.rint(levy * gain.clip(min=0)).astype(np.int64)
    kept = gain.clip(min=0) - levied
    return {SHARING: -gain.clip(max=0) - levied, FEE: -np.rint(fee * kept).astype(np.int64)}
