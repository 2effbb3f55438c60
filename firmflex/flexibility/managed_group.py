"""Stores that can hold reserve as managed, where a market allows it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import Stores
from firmflex.flexibility.compiled import over_rows
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import AMPLE_ROOM, CAP, LEAST_KW, ROOM, WEIGHT, Envelopes
from firmflex.flexibility.firmness import MANAGED
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.flexibility.ledger import Hold
from firmflex.flexibility.managed import FCR_LEAST_HOLD_STEPS, price_rows, raise_rows


@dataclass(slots=True)
class _Lot:
    """The product last called for. `managed` marks the rows that hold it so."""

    key: tuple[str, Direction, range]
    hold_steps: int
    managed: BoolArray


class ManagedGroup(StoreGroup):
    """In a market with a hold time, each device offers its share as managed or as firm, whichever is more."""

    def __init__(
        self, stores: Stores, first_step: int, outlook: Outlook, own_plan_kw: Mapping[int, FloatArray]
    ) -> None:
        super().__init__(stores, first_step, outlook, own_plan_kw)
        self._lot: _Lot | None = None
        self._manages = False

    @staticmethod
    def _hold_steps(direction: Direction, hold_steps: int) -> int:
        return (
            max(hold_steps, FCR_LEAST_HOLD_STEPS)
            if hold_steps and direction is Direction.BOTH
            else hold_steps
        )

    def _most_kw(
        self,
        direction: Direction,
        steps: range,
        hold_steps: int,
        rows: BoolArray,
        aim_kw: FloatArray | None = None,
    ) -> FloatArray:
        """The caps that these rows can add to their holds, up to an aim where there is one."""
        self._manages = True
        caps_kw, start = np.zeros((len(self), len(steps))), self.columns(steps).start
        terms = (
            rows,
            start,
            self.lead_steps,
            self._tail_steps,
            self._hold_steps(direction, hold_steps),
            direction.up,
            direction.down,
        )
        over_rows(
            raise_rows,
            len(self),
            *self._situation(),
            *terms,
            aim_kw is None,
            caps_kw + (0 if aim_kw is None else aim_kw),
            caps_kw,
        )
        caps_kw[caps_kw < LEAST_KW] = 0
        return caps_kw

    def offer(
        self,
        product: str,
        direction: Direction,
        steps: range,
        hold_steps: int,
        energy_price: FloatArray,
        meant: Hold | None = None,
    ) -> Envelopes:
        """The envelopes for a lot. Rows with a share in `meant` keep to the way in which they hold that."""
        out = self.envelopes(direction, steps, energy_price)
        if not (self._manages or hold_steps):
            return out
        # A firm envelope knows nothing of the rules for managed reserve, so rows that have any get plain
        # caps.
        boxed: BoolArray = self._courses[:, MANAGED, self._present.column :].max(axis=1) > 0
        if hold_steps:
            caps_kw = self._most_kw(direction, steps, hold_steps, np.ones(len(self), bool))
            if self._lot is None or self._lot.key != (product, direction, steps):
                managed = boxed | (caps_kw.sum(axis=1) > _energy(out))
                if meant and meant.hold_steps is not None:
                    managed = np.where(meant.share_kw.sum(axis=1) > 0, meant.hold_steps > 0, managed)
                self._lot = _Lot(
                    (product, direction, steps), self._hold_steps(direction, hold_steps), managed
                )
            _box(out, self._lot.managed, caps_kw)
            boxed &= ~self._lot.managed
        else:
            self._lot = None
        if boxed.any():
            _box(out, boxed, self._most_kw(direction, steps, 0, boxed))
        self._price(out.table, direction, steps, energy_price, out.price_eur_per_mwh)
        return out

    def _price(
        self, table: FloatArray, direction: Direction, steps: range, energy_price: FloatArray, out: FloatArray
    ) -> None:
        window = self.columns(steps)
        terms = (window.start, direction.up, direction.down, np.array(energy_price, dtype=float))
        price_rows(
            self.stores.table, self._courses, *terms, self._recovery_price(window), self._spread, table, out
        )

    def _new_hold(self, direction: Direction, steps: range, share_kw: FloatArray) -> Hold:
        if (lot := self._lot) is None or lot.key[1:] != (direction, steps):
            return super()._new_hold(direction, steps, share_kw)
        return Hold(
            direction,
            steps,
            self._tail_steps,
            share_kw,
            hold_steps=np.where(lot.managed, float(lot.hold_steps), 0.0),
        )


def _box(out: Envelopes, rows: BoolArray, caps_kw: FloatArray) -> None:
    out.table[rows, CAP], out.table[rows, WEIGHT], out.table[rows, ROOM] = caps_kw[rows], 0, AMPLE_ROOM


def _energy(envelopes: Envelopes) -> FloatArray:
    """Roughly the most that each envelope allows, summed over its steps."""
    cap, weight = envelopes.table[:, CAP], envelopes.table[:, WEIGHT].mean(axis=1)
    room = np.divide(envelopes.table[:, ROOM, -1], weight, out=np.full(len(cap), np.inf), where=weight > 0)
    most: FloatArray = np.minimum(cap.sum(axis=1), room)
    return most
