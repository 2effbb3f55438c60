"""What a device agent needs of whatever stands behind it."""

from collections.abc import Mapping
from typing import Protocol

from firmflex.arrays import BoolArray, FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import Envelopes
from firmflex.flexibility.ledger import HoldKey, Ledger


class Flexibility(Protocol):
    """One or more rows, each with a meter and an envelope of its own. `StoreGroup` documents the methods."""

    first_step: int
    steps: range
    ledger: Ledger

    def __len__(self) -> int: ...

    def columns(self, steps: range) -> slice: ...

    def schedule_kw(self, steps: range) -> FloatArray: ...

    def envelopes(
        self, direction: Direction, steps: range, energy_price_eur_per_mwh: FloatArray
    ) -> Envelopes: ...

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray: ...

    def confirm(self, key: HoldKey, share_kw: FloatArray) -> None: ...

    def release(self, key: HoldKey) -> None: ...

    def advance(self, step: int, state_kwh: FloatArray) -> FloatArray: ...

    def setpoint_kw(self, step: int, activation: Mapping[str, Mapping[str, float]]) -> FloatArray: ...

    def fuel_and_wear_eur(self, steps: range, power_kw: FloatArray) -> FloatArray: ...
