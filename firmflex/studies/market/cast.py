"""Who takes part in a study, and the forward curve that they all plan with."""

from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.market.costs import Conditions, MeritOrder
from firmflex.studies.market.rules import PRICE_CAP, BiddingRules
from firmflex.studies.market.session import Progress, Session, play_in_process
from firmflex.studies.market.storage import StoragePlants
from firmflex.studies.market.system import Plants, Storages, System
from firmflex.studies.market.thermal import ThermalPlants
from firmflex.studies.market.trading import Participant


@dataclass(frozen=True, slots=True)
class Cast:
    """The first `thermal` participants are thermal plants."""

    participants: list[Participant]
    thermal: int


def forward_curve(system: System, rules: BiddingRules, progress: Progress | None = None) -> FloatArray:
    """The hourly prices that plants alone would make in heat and spot, starting from the merit order.

    A shortage counts at the highest price of any other step.
    """
    conditions, alone = Conditions.of(system, rules), replace(rules, redispatch=False)
    merit = MeritOrder.of(system.plants, conditions).forward_curve(system.residual_mw)
    session = Session(replace(system, reserve=None), alone, 1, 1, rehearsal=True)
    plants = ThermalPlants(system.plants, conditions, merit, list(system.heat_mw), alone)
    play_in_process(session.play(progress), [plants])
    price = session.records.price
    price = np.minimum(price, price[price < PRICE_CAP].max(initial=merit.max()))
    hour = np.arange(len(price)) // 4
    return (np.bincount(hour, price) / np.bincount(hour))[hour]


def cast(system: System, rules: BiddingRules, curve: FloatArray, by_owner: bool) -> Cast:
    """One participant for all plants and one for all stores, or one of each for each owner.

    Both make the same bids in the same order, provided that the system's units are sorted by owner.
    """

    def groups(units: Plants | Storages) -> list[list[int]]:
        owners = units.owner if by_owner else np.zeros(len(units))
        return [np.flatnonzero(owners == owner).tolist() for owner in np.unique(owners)]

    conditions, districts = Conditions.of(system, rules), list(system.heat_mw)
    thermal = [
        ThermalPlants(system.plants.rows(rows), conditions, curve, districts, rules)
        for rows in groups(system.plants)
    ]
    stores = [StoragePlants(system.storages.rows(rows), curve) for rows in groups(system.storages)]
    return Cast([*thermal, *stores], len(thermal))
