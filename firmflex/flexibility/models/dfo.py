"""Dependency-based FlexOffers (Šikšnys and Pedersen 2016): a step's range depends on the energy taken so far.

Energy counts as consumed. A heat pump has one offer for the horizon, and a car one for each session.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.models.interface import Model, Native, Scheduled, one_by_one
from firmflex.flexibility.models.plans import Plans
from firmflex.timeline import STEP_HOURS

SAMPLES = 5
_SHARES = np.linspace(0, 1, SAMPLES)


@dataclass(frozen=True, slots=True)
class DependentOffer:
    """A polygon for each step from column `start`, as arrays of steps by samples.

    With `taken_kwh` consumed before it, a step may take from `least_kwh` to `most_kwh`, and between two
    samples whatever lies between their ranges. The polygons are inner ones: every path within them is safe.
    `paths_kwh` is what each step takes on the way from one step's sample to the same sample of the next.
    """

    start: int
    taken_kwh: FloatArray
    least_kwh: FloatArray
    most_kwh: FloatArray
    paths_kwh: FloatArray


def dependent_offers(device: Scheduled) -> list[DependentOffer]:
    if device.device.type == "heat_pump":
        return [_offer(device, slice(0, len(device.steps)), -device.store.min_kw[0])]
    # Many paths give a car its least energy. The one taken is its schedule, less any charging to spare.
    return [_offer(device, stay, (-device.schedule_kw[stay]).clip(min=0)) for stay in device.stays()]


def _offer(device: Scheduled, span: slice, usable_kw: FloatArray) -> DependentOffer:
    store = device.store
    keep, gain = store.keep[0, span], store.per_kw_drawn[0, span] / STEP_HOURS
    least_kwh, state_kwh = _least_path(device, span, usable_kw * STEP_HOURS)
    headroom_kwh = (-store.min_kw[0, span] * STEP_HOURS - least_kwh).clip(min=0)
    room_kwh = (store.high_kwh[0, span] - state_kwh).clip(min=0)
    for t in range(len(keep) - 1, 0, -1):
        if keep[t]:
            room_kwh[t - 1] = min(room_kwh[t - 1], room_kwh[t] / keep[t])
    extra_kwh, above_kwh = np.zeros(len(keep)), 0.0
    for t in range(len(keep)):
        extra_kwh[t] = max(min(headroom_kwh[t], (room_kwh[t] - keep[t] * above_kwh) / gain[t]), 0.0)
        above_kwh = keep[t] * above_kwh + gain[t] * extra_kwh[t]
    paths_kwh = least_kwh[:, None] + extra_kwh[:, None] * _SHARES
    taken_kwh = paths_kwh.cumsum(axis=0) - paths_kwh
    if (keep[1:] == 1).all() and (gain == gain[0]).all():
        free_kwh = (room_kwh / gain)[:, None] - (taken_kwh - taken_kwh[:, :1])
        more_kwh = np.minimum(headroom_kwh[:, None], free_kwh).clip(min=0)
    else:
        # Where a store leaks, the energy taken does not tell its state, so the fullest one has to be assumed.
        more_kwh = np.repeat(extra_kwh[:, None], SAMPLES, axis=1)
    floor_kwh = np.repeat(least_kwh[:, None], SAMPLES, axis=1)
    return DependentOffer(span.start, taken_kwh, floor_kwh, floor_kwh + more_kwh, paths_kwh)


def _least_path(device: Scheduled, span: slice, usable_kwh: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Take only what the later limits need, as late as possible. Returns the energies and the states."""
    store = device.store
    keep, inflow_kwh = store.keep[0, span], store.inflow_kwh[0, span]
    gain, needed_kwh = store.per_kw_drawn[0, span] / STEP_HOURS, store.low_kwh[0, span].copy()
    for t in range(len(keep) - 1, 0, -1):
        if keep[t]:
            before_kwh = (needed_kwh[t] - inflow_kwh[t] - gain[t] * usable_kwh[t]) / keep[t]
            needed_kwh[t - 1] = max(needed_kwh[t - 1], before_kwh)
    energy_kwh, state_kwh = np.zeros((2, len(keep)))
    state = store.initial_kwh[0]
    for t in range(len(keep)):
        state = keep[t] * state + inflow_kwh[t]
        energy_kwh[t] = min(max((needed_kwh[t] - state) / gain[t], 0.0), usable_kwh[t])
        state = state_kwh[t] = state + gain[t] * energy_kwh[t]
    return energy_kwh, state_kwh


def _plans(device: Scheduled) -> Plans:
    """Plan k follows sample k through all steps, and is measured against sample 0."""
    offers, baseline_kw = dependent_offers(device), np.zeros(len(device.steps))
    for offer in offers:
        baseline_kw[offer.start : offer.start + len(offer.paths_kwh)] = -offer.paths_kwh[:, 0] / STEP_HOURS
    return Plans.of(
        device.at_spot_price(Direction.NEG, offer.start, power_kw, baseline_kw)
        for offer in offers
        for power_kw in (offer.paths_kwh[:, 1:] - offer.paths_kwh[:, :1]).T / STEP_HOURS
    )


def _rows(devices: Sequence[Scheduled]) -> Iterator[tuple[str | int | float, ...]]:
    for device in devices:
        for offer in dependent_offers(device):
            corners = np.stack([offer.taken_kwh, offer.least_kwh, offer.most_kwh], axis=2).tolist()
            for column, polygon in enumerate(corners, offer.start):
                for sample, (taken_kwh, least_kwh, most_kwh) in enumerate(polygon):
                    yield column, device.device.id, sample, taken_kwh, least_kwh, most_kwh


DFO = Model(
    "dfo",
    one_by_one(_plans),
    types=("heat_pump", "ev"),
    native=Native(
        "polygons", ("time", "device", "sample", "taken_kwh", "least_kwh", "most_kwh"), ("time",), _rows
    ),
)
