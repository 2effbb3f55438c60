"""Read what decides a reserve market's calls: recordings by the second, and competing energy bids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem
from firmflex.files import tender_table
from firmflex.files.bids import bids_in
from firmflex.files.seconds import read_seconds
from firmflex.files.source import Source, Sources, as_source
from firmflex.files.table import header_with, read_tables
from firmflex.files.tender_bids import read_tender_bids
from firmflex.market.products import Product, ProductKind
from firmflex.market.terms import MeritOrder
from firmflex.timeline import Horizon

# No grid in operation is further from its nominal frequency.
MOST_DEVIATION_HZ = 5.0
_EXCLUSIVE = (
    ("activation", "frequency"),
    ("activation", "setpoint"),
    ("activation", "energy_bids"),
    ("energy_demand_mw", "setpoint"),
    ("energy_bids", "marginal_energy_price"),
    ("energy_bids", "setpoint_full_mw"),
)
_NEEDS = {
    "energy_bids": ("energy_demand_mw", "setpoint"),
    "energy_demand_mw": ("energy_bids",),
    "energy_bid_price": ("energy_bids", "marginal_energy_price"),
    "setpoint_full_mw": ("setpoint",),
}


def clashes(given: Sequence[str], place: str) -> list[Problem]:
    """Keys of a market that contradict each other, or would have no effect alone."""
    return [
        Problem(place, f"both {first} and {second} decide what is called", "Give one of them")
        for first, second in _EXCLUSIVE
        if first in given and second in given
    ] + [
        Problem(place, f"{key} has no effect alone", f"Add {' or '.join(others)}")
        for key, others in _NEEDS.items()
        if key in given and set(others).isdisjoint(given)
    ]


class Recordings:
    """Reads each recording once, however many markets name it."""

    def __init__(self, horizon: Horizon, nominal_hz: float) -> None:
        self._horizon, self._nominal_hz = horizon, nominal_hz
        self._read: list[tuple[Source, FloatArray]] = []

    def of(self, values: Mapping[str, Any], key: str) -> FloatArray | None:
        if not values.get(key):
            return None
        source = as_source(values[key])
        recorded = next((values for known, values in self._read if known == source), None)
        if recorded is None:
            recorded = read_seconds(source, self._horizon.timezone).over(self._horizon)
            self._read.append((source, recorded))
        if key == "frequency" and (absurd := np.abs(recorded - self._nominal_hz) > MOST_DEVIATION_HZ).any():
            cause = f"a frequency is {recorded[absurd][0]:g}"
            raise InputError(Problem(source.name, cause, f"Give hertz, near {self._nominal_hz:g}"))
        return recorded


def read_competitors(given: Sources, kind: ProductKind, horizon: Horizon) -> list[MeritOrder]:
    """For each step: the awarded bids of a published list, or the one merit order of a plain list."""
    source = as_source(given)
    plain = header_with("id", "power_mw", "price")
    tables = read_tables(source, "the columns id, power_mw, price", tender_table.recognises, plain)
    if not tender_table.recognises(list(tables[0].columns)):
        if len(tables) > 1:
            raise InputError(Problem(source.name, "energy_bids names several plain lists", "Give one"))
        bids = bids_in(tables[0])
        return [MeritOrder(bids.power_mw, kind.direction.sign * bids.price)] * len(horizon.steps)
    published, orders = read_tender_bids(source), []
    for step in horizon.steps:
        listed = published.get(Product(kind.name, range(step, step + 1)))
        if listed is None or listed.unit != "EUR/MWh":
            when = horizon.local(step).isoformat(timespec="minutes")
            cause = f"there are no {kind.name} energy bids for {when}"
            raise InputError(
                Problem(source.name, cause, "Give the energy market's bids for every quarter hour")
            )
        orders.append(MeritOrder(listed.awarded_mw, listed.price))
    return orders
