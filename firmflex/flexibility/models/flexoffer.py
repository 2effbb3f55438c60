"""FlexOffers (Šikšnys et al. 2019), generated after Neupane et al. (2017). Energy counts as consumed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import LEAST_KW
from firmflex.flexibility.models.interface import Model, Native, Scheduled, one_by_one
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.timeline import STEP_HOURS

TOLERANCE_KWH = 1e-9


@dataclass(frozen=True, slots=True)
class Assignment:
    """A schedule for a FlexOffer: the column at which it starts, and each slice's energy."""

    start: int
    energy_kwh: FloatArray


@dataclass(frozen=True, slots=True)
class FlexOffer:
    """A row of slices, a step each, that may start in any column from `earliest` to `latest`."""

    earliest: int
    latest: int
    least_kwh: FloatArray
    most_kwh: FloatArray

    @property
    def time_flexibility_steps(self) -> int:
        return self.latest - self.earliest

    @property
    def amount_flexibility_kwh(self) -> float:
        return float((self.most_kwh - self.least_kwh).sum())

    @property
    def default(self) -> Assignment:
        """The least energy, from the earliest start."""
        return Assignment(self.earliest, self.least_kwh)

    def allows(self, schedule: Assignment) -> bool:
        energy_kwh = schedule.energy_kwh
        return (
            self.earliest <= schedule.start <= self.latest
            and energy_kwh.shape == self.least_kwh.shape
            and bool((energy_kwh >= self.least_kwh - TOLERANCE_KWH).all())
            and bool((energy_kwh <= self.most_kwh + TOLERANCE_KWH).all())
        )


def aggregate(offers: Sequence[FlexOffer]) -> FlexOffer:
    """Sum the slices with every offer at its earliest start, and keep the least time flexibility."""
    if not offers:
        raise InputError(Problem("offers", "there is none to aggregate"))
    earliest = min(offer.earliest for offer in offers)
    least_kwh, most_kwh = np.zeros((2, max(_place(offer, earliest).stop for offer in offers)))
    for offer in offers:
        least_kwh[_place(offer, earliest)] += offer.least_kwh
        most_kwh[_place(offer, earliest)] += offer.most_kwh
    slack = min(offer.time_flexibility_steps for offer in offers)
    return FlexOffer(earliest, earliest + slack, least_kwh, most_kwh)


def disaggregate(offers: Sequence[FlexOffer], schedule: Assignment) -> list[Assignment]:
    """Share out a schedule of the offers' aggregate: the same delay, and the same place in each range."""
    whole = aggregate(offers)
    if not whole.allows(schedule):
        remedy = "Keep its start within the window, and each slice within its range"
        raise InputError(Problem("schedule", "the aggregate does not allow it", remedy))
    span_kwh = whole.most_kwh - whole.least_kwh
    share = ((schedule.energy_kwh - whole.least_kwh) / np.where(span_kwh > 0, span_kwh, 1)).clip(0, 1)
    return [
        Assignment(
            offer.earliest + schedule.start - whole.earliest,
            offer.least_kwh + share[_place(offer, whole.earliest)] * (offer.most_kwh - offer.least_kwh),
        )
        for offer in offers
    ]


def _place(offer: FlexOffer, earliest: int) -> slice:
    return slice(offer.earliest - earliest, offer.earliest - earliest + len(offer.least_kwh))


def flex_offers(device: Scheduled) -> list[FlexOffer]:
    """One for a heat pump, and one for each session in which a car charges. None checks a power limit."""
    if device.device.type == "heat_pump":
        return [_room_offer(device)]
    return [offer for stay in device.stays() if len((offer := _stay_offer(device, stay)).least_kwh)]


def _room_offer(device: Scheduled) -> FlexOffer:
    """Each slice starts from a room at its minimum, but the first from the room as it is."""
    store, mass = device.store, device.setting("capacity_kwh_per_k")
    low_kwh, high_kwh = mass * device.setting("min_room_c"), mass * device.setting("max_room_c")
    unheated_kwh = store.keep[0] * np.append(store.initial_kwh, low_kwh[:-1]) + store.inflow_kwh[0]
    least_kwh, most_kwh = ((limit - unheated_kwh) / device.setting("cop") for limit in (low_kwh, high_kwh))
    return FlexOffer(0, 0, least_kwh.clip(min=0), most_kwh.clip(min=0))


def _stay_offer(device: Scheduled, stay: slice) -> FlexOffer:
    charge_kw, last = -device.schedule_kw[stay], stay.stop - 1
    least_kwh = charge_kw[charge_kw >= LEAST_KW] * STEP_HOURS
    above_kwh = max(device.store.high_kwh[0, last] - device.state_kwh[last], 0.0)
    room_kwh = above_kwh / device.setting("efficiency")[last]
    most_kwh = least_kwh * (1 + room_kwh / (least_kwh.sum() or 1))
    return FlexOffer(stay.start, stay.stop - len(least_kwh), least_kwh, most_kwh)


def _room_plans(device: Scheduled) -> Iterator[Plan]:
    offer = _room_offer(device)
    power_kw, baseline_kw = (offer.most_kwh - offer.least_kwh) / STEP_HOURS, -offer.least_kwh / STEP_HOURS
    for column, price in enumerate(device.day_ahead_eur_per_mwh.tolist()):
        yield Plan(Direction.NEG, column, power_kw[column : column + 1], -price, baseline_kw)


def _car_plans(device: Scheduled) -> Iterator[Plan]:
    for stay in device.stays():
        offer = _stay_offer(device, stay)
        power_kw = (offer.most_kwh - offer.least_kwh) / STEP_HOURS
        for start in range(offer.earliest, offer.latest + 1) if power_kw.any() else ():
            baseline_kw = device.schedule_kw.copy()
            baseline_kw[stay] = 0
            baseline_kw[start : start + len(power_kw)] = -offer.least_kwh / STEP_HOURS
            yield device.at_spot_price(Direction.NEG, start, power_kw, baseline_kw)


def _plans(device: Scheduled) -> Plans:
    return Plans.of(_room_plans(device) if device.device.type == "heat_pump" else _car_plans(device))


def _rows(devices: Sequence[Scheduled]) -> Iterator[tuple[str | int | float, ...]]:
    """Each device's offers, then their aggregate under an empty id."""
    offers = [(device.device.id, offer) for device in devices for offer in flex_offers(device)]
    whole = [("", aggregate([offer for _, offer in offers]))] if offers else []
    for name, offer in offers + whole:
        for index, limits in enumerate(zip(offer.least_kwh.tolist(), offer.most_kwh.tolist(), strict=True)):
            yield name, offer.earliest, offer.latest, index, *limits


FLEXOFFER = Model(
    "flexoffer",
    one_by_one(_plans),
    types=("heat_pump", "ev"),
    native=Native(
        "flexoffers",
        ("device", "earliest", "latest", "slice", "least_kwh", "most_kwh"),
        ("earliest", "latest"),
        _rows,
    ),
)
