"""What a device can offer as managed reserve: a power for each step, with no limit on the sum."""

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.stores import HIGH, KEEP, LOW, MAX_KW, MIN_KW, PER_KW_DRAWN, PER_KW_FED
from firmflex.flexibility.compiled import inner, kernel
from firmflex.flexibility.envelope import envelope_price
from firmflex.flexibility.firmness import (
    DOWN,
    FROZEN,
    MANAGED,
    PLANNED,
    SCHEDULE,
    UP,
    Present,
    drift,
    is_firm,
)

HALVINGS = 10
# The grid operators ask a store for 1.25 times the FCR that it sells, and for 20 minutes of room either way.
FCR_POWER_SHARE, FCR_LEAST_HOLD_STEPS = 0.8, 2


@inner
def _local_caps(
    store: FloatArray, course: FloatArray, start: int, hold_steps: int, up: bool, down: bool, out: FloatArray
) -> None:
    """The power for which each step has headroom, to deliver and to recharge, and room for `hold_steps`."""
    for step in range(len(out)):
        t = start + step
        power, per_kw = course[SCHEDULE, t], max(store[PER_KW_DRAWN, t], store[PER_KW_FED, t])
        above = store[MAX_KW, t] - power - course[UP, t]
        below = power - store[MIN_KW, t] - course[DOWN, t]
        cap = min(above if up else np.inf, below if down else np.inf)
        if per_kw:
            cap = min(
                cap * (FCR_POWER_SHARE if up and down else 1),
                min(above - course[DOWN, t], below - course[UP, t]) / (up + down),
            )
            for later in range(t, min(t + hold_steps, store.shape[1])):
                if later > t and store[KEEP, later] == 0:
                    break
                under, over = drift(store, course, later, hold_steps)
                room = course[PLANNED, later] - under - store[LOW, later] if up else np.inf
                room = min(room, store[HIGH, later] - course[PLANNED, later] - over if down else np.inf)
                cap = min(cap, room / (per_kw * hold_steps))
        out[step] = max(cap, 0.0)


@kernel
def raise_rows(
    first: int,
    stop: int,
    table: FloatArray,
    courses: FloatArray,
    initial: FloatArray,
    state: FloatArray,
    present: Present,
    rows: BoolArray,
    start: int,
    lead: int,
    tail: int,
    hold_steps: int,
    up: bool,
    down: bool,
    local: bool,
    aim_kw: FloatArray,
    caps_kw: FloatArray,
) -> None:
    """In the marked rows, set `caps_kw` as near to `aim_kw` as the device can hold on top of all else.

    With `local`, the aim is the most that each step allows. With no `hold_steps`, the device would be frozen,
    and stay so for `tail` steps.
    """
    work, trial = np.empty((table.shape[2], 2)), np.empty_like(courses[0])
    for row in range(first, stop):
        if not rows[row]:
            continue
        store, course, aim, caps = table[row], courses[row], aim_kw[row], caps_kw[row]
        if local:
            _local_caps(store, course, start, hold_steps or len(aim), up, down, aim)
        for layer in range(len(trial)):
            for t in range(trial.shape[1]):
                trial[layer, t] = course[layer, t]
        for t in range(start, min(start + len(aim) + (0 if hold_steps else tail), trial.shape[1])):
            trial[MANAGED if hold_steps else FROZEN, t] = (
                max(course[MANAGED, t], hold_steps) if hold_steps else 1
            )
        reached, share = 0.0, 1.0
        for halving in range(1, HALVINGS):
            for step in range(len(aim)):
                power = share * aim[step]
                trial[UP, start + step] = course[UP, start + step] + up * power
                trial[DOWN, start + step] = course[DOWN, start + step] + down * power
            if is_firm(store, trial, initial[row], state[row], present, start, lead, work):
                reached = share
            if reached == 1:
                break
            share = reached + 0.5**halving
        for step in range(len(aim)):
            caps[step] = reached * aim[step]


@kernel
def price_rows(
    table: FloatArray,
    courses: FloatArray,
    start: int,
    up: bool,
    down: bool,
    energy_price: FloatArray,
    recovery_price: float,
    spread: float,
    envelopes: FloatArray,
    out: FloatArray,
) -> None:
    """Price these envelopes as any others."""
    for row in range(len(out)):
        price = 0.0
        for sign in (1.0, -1.0):
            if up if sign > 0 else down:
                price += envelope_price(
                    table[row],
                    courses[row],
                    envelopes[row],
                    start,
                    sign,
                    energy_price,
                    recovery_price,
                    spread,
                )
        out[row] = max(price / (up + down), 0.0)
