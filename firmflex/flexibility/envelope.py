"""What a device can firmly add to its commitments in a window, and at what price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.devices.stores import FEED_COST, KEEP, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED
from firmflex.flexibility.compiled import kernel, leaf
from firmflex.flexibility.firmness import (
    DOWN,
    SCHEDULE,
    TOLERANCE,
    UP,
    WORKING,
    Present,
    viable_states,
    worst_states,
)

CAP, WEIGHT, ROOM, RESTART = range(4)
# Less than this would be written as zero in the results.
LEAST_KW = 1e-6
MOST_KW = 1e7
MOST_EUR_PER_MWH = 1e6
# Stands for no limit, since messages carry finite numbers only.
AMPLE_ROOM = 1e15
# A store that forgets its past this fast is treated as if it forgot a little more slowly, which is safe.
_LEAST_MEMORY = 1e-12


@dataclass(frozen=True, slots=True)
class Envelopes:
    """For each device, the reservations r that it can firmly hold over a window:

        0 ≤ r[t] ≤ cap[t],    Σ_{s≤t} weight[s]·r[s] ≤ room[t]

    The sum starts anew in a step where `restart` is 1. `table` is devices by these four layers by steps.
    The price is what an activated MWh costs the device, after the payment for that energy.
    """

    table: FloatArray
    price_eur_per_mwh: FloatArray

    @classmethod
    def stack(cls, parts: Sequence["Envelopes"], steps: int) -> "Envelopes":
        table = np.concatenate([np.empty((0, 4, steps)), *(part.table for part in parts)])
        return cls(table, np.concatenate([np.empty(0), *(part.price_eur_per_mwh for part in parts)]))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def step_count(self) -> int:
        return int(self.table.shape[2])

    def has_shape(self, devices: int, steps: int) -> bool:
        return self.table.shape == (devices, 4, steps) and self.price_eur_per_mwh.shape == (devices,)

    def absurd(self) -> BoolArray:
        """The rows with a value that no device can mean."""
        price, table = self.price_eur_per_mwh, self.table
        sane = (table >= 0).all(axis=(1, 2)) & (table[:, CAP] <= MOST_KW).all(axis=1)
        sane &= (table <= AMPLE_ROOM).all(axis=(1, 2)) & (price >= 0) & (price <= MOST_EUR_PER_MWH)
        return ~np.asarray(sane)

    def rows(self, which: IntArray | BoolArray) -> "Envelopes":
        return Envelopes(self.table[which], self.price_eur_per_mwh[which])


@leaf
def _one_way(
    store: FloatArray,
    course: FloatArray,
    worst: FloatArray,
    viable: FloatArray,
    start: int,
    up: bool,
    both: bool,
    out: FloatArray,
) -> None:
    memory = 1.0
    for step in range(out.shape[1]):
        t = start + step
        restart = step == 0 or store[KEEP, t] == 0
        memory = 1.0 if restart else max(memory * store[KEEP, t], _LEAST_MEMORY)
        if up:
            base = course[SCHEDULE, t] + course[UP, t]
            cap, room, to_zero = store[MAX_KW, t] - base, worst[t, 0] - viable[t, 0], -base
            near, far = store[PER_KW_DRAWN, t], store[PER_KW_FED, t]
        else:
            base = course[SCHEDULE, t] - course[DOWN, t]
            cap, room, to_zero = base - store[MIN_KW, t], viable[t, 1] - worst[t, 1], base
            near, far = store[PER_KW_FED, t], store[PER_KW_DRAWN, t]
        room = max(room, 0.0)
        if both:
            # What the other way rules out need not steepen the chord below.
            power = course[SCHEDULE, t]
            cap = min(store[MAX_KW, t] - power - course[UP, t], power - course[DOWN, t] - store[MIN_KW, t])
        weight = far if to_zero <= 0 else near
        if 0 < to_zero < cap and far > near:
            # The gain steepens where power crosses zero. The chord to the furthest point lies above it.
            cap = min(cap, to_zero + max(room - near * to_zero, 0.0) / far)
            weight = (near * to_zero + far * (cap - to_zero)) / cap
        out[CAP, step] = max(cap, 0.0)
        out[WEIGHT, step] = weight / memory
        out[ROOM, step] = min(room / memory, AMPLE_ROOM)
        out[RESTART, step] = restart


@leaf
def _strain(envelope: FloatArray) -> float:
    """How many times over a reservation of every cap would fill the tightest room."""
    most, used = 0.0, 0.0
    for step in range(envelope.shape[1]):
        used = (0.0 if envelope[RESTART, step] else used) + envelope[WEIGHT, step] * envelope[CAP, step]
        most = max(most, used / (envelope[ROOM, step] + TOLERANCE))
    return most


@leaf
def _intersect(envelope: FloatArray, other: FloatArray) -> None:
    """Shrink an envelope until it also lies inside another with different weights.

    Only one set of weights can stay exact, so it is that of the way whose room runs out first.
    """
    for step in range(envelope.shape[1]):
        envelope[CAP, step] = other[CAP, step] = min(envelope[CAP, step], other[CAP, step])
    if _strain(other) > _strain(envelope):
        for layer in (WEIGHT, ROOM):
            for step in range(envelope.shape[1]):
                envelope[layer, step], other[layer, step] = other[layer, step], envelope[layer, step]
    ratio = np.inf
    for step in range(envelope.shape[1]):
        if envelope[RESTART, step]:
            ratio = np.inf
        if envelope[CAP, step] > 0 and other[WEIGHT, step] > 0:
            if envelope[WEIGHT, step] == 0:
                envelope[WEIGHT, step] = other[WEIGHT, step]
            ratio = min(ratio, envelope[WEIGHT, step] / other[WEIGHT, step])
        if ratio < np.inf:
            envelope[ROOM, step] = min(envelope[ROOM, step], ratio * other[ROOM, step])


@leaf
def _tighten(envelope: FloatArray) -> None:
    """Lower each room to the later ones and each cap to its room. What the envelope allows stays the same."""
    room = np.inf
    for step in range(envelope.shape[1] - 1, -1, -1):
        room = envelope[ROOM, step] = min(room, envelope[ROOM, step])
        if envelope[WEIGHT, step] * envelope[CAP, step] > room:
            envelope[CAP, step] = room / envelope[WEIGHT, step]
        if envelope[CAP, step] < LEAST_KW:
            envelope[CAP, step] = 0.0
        if envelope[RESTART, step]:
            room = np.inf


@leaf
def _state_value(store: FloatArray, t: int, up: bool, recovery_price: float, spread: float) -> float:
    """The cost of restoring a unit of state after upward activation, or the pay for shedding one."""
    price = recovery_price + spread if up else recovery_price - spread
    draws = store[MIN_KW, t] < 0 and store[PER_KW_DRAWN, t] > 0
    feeds = store[MAX_KW, t] > 0 and store[PER_KW_FED, t] > 0
    if feeds and not (up and draws):
        return float((price - store[FEED_COST, t]) / store[PER_KW_FED, t])
    return float(price / store[PER_KW_DRAWN, t]) if draws else 0.0


@leaf
def envelope_price(
    store: FloatArray,
    course: FloatArray,
    envelope: FloatArray,
    start: int,
    sign: float,
    energy_price: FloatArray,
    recovery_price: float,
    spread: float,
) -> float:
    """Mean net cost of activating each step in full: fuel and wear, plus recovery, less the energy's pay."""
    cost, power, lasting = 0.0, 0.0, 1.0
    for step in range(envelope.shape[1] - 1, -1, -1):
        t, cap = start + step, envelope[CAP, step]
        before = course[SCHEDULE, t] + sign * course[UP if sign > 0 else DOWN, t]
        after = before + sign * cap
        fed, drawn = max(after, 0.0) - max(before, 0.0), min(after, 0.0) - min(before, 0.0)
        taken = fed * store[PER_KW_FED, t] + drawn * store[PER_KW_DRAWN, t]
        cost += lasting * taken * _state_value(store, t, sign > 0, recovery_price, spread)
        cost += fed * store[FEED_COST, t] - sign * cap * energy_price[step]
        power += cap
        lasting = lasting * store[KEEP, t] if store[KEEP, t] else 1.0
    return cost / power if power else 0.0


@leaf
def _may_freeze(
    course: FloatArray, worst: FloatArray, viable: FloatArray, start: int, stop: int, present: Present
) -> bool:
    """Freezing takes away time to recover, which earlier commitments may need."""
    for t in range(start, stop):
        if worst[t, 0] < viable[t, 0] - TOLERANCE / 2 or worst[t, 1] > viable[t, 1] + TOLERANCE / 2:
            return False
        if t < present.open_column and course[WORKING, t] != course[SCHEDULE, t]:
            return False
    return True


@kernel
def envelope_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    initial: FloatArray,
    state: FloatArray,
    present: Present,
    start: int,
    frozen_until: int,
    up: bool,
    down: bool,
    energy_price: FloatArray,
    recovery_price: float,
    spread: float,
    out: FloatArray,
    out_price: FloatArray,
) -> None:
    """Fill `out` and `out_price`, which start as zeros, for the window from column `start`."""
    steps = out.shape[2]
    worst, viable, other = np.empty((table.shape[2], 2)), np.empty((table.shape[2], 2)), np.empty((4, steps))
    for row in range(first, stop):
        store, course, envelope = table[row], courses[row], out[row]
        worst_states(store, course, initial[row], state[row], present, start, frozen_until, worst)
        viable_states(store, course, start, frozen_until, viable)
        if not _may_freeze(course, worst, viable, start, frozen_until, present):
            continue
        _one_way(store, course, worst, viable, start, up, up and down, envelope)
        if up and down:
            _one_way(store, course, worst, viable, start, not up, down, other)
            _intersect(envelope, other)
        _tighten(envelope)
        price = 0.0
        for sign in (1.0, -1.0):
            if up if sign > 0 else down:
                price += envelope_price(
                    store, course, envelope, start, sign, energy_price, recovery_price, spread
                )
        out_price[row] = max(price / (2 if up and down else 1), 0.0)
