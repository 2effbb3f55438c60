"""An aggregator's record of one delivery day."""

from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.accounts import Accounts
from firmflex.market.products import Product
from firmflex.protocols.messages import Address
from firmflex.protocols.roster import Roster
from firmflex.protocols.sourcing import Sourcing


@dataclass(slots=True)
class Day:
    """`pool_working_kw` is the working point of each sub-aggregator, by step.

    Of the step that is running, `silent` has the members that did not answer, and `delivering`, for each
    product that some fell short on, the part of its share that each device is taken to deliver.
    """

    roster: Roster
    accounts: Accounts
    pool_working_kw: FloatArray
    sourcings: dict[Product, Sourcing] = field(default_factory=dict)
    # Whether a joint plan waits to be finished, and the spot profit that it gives up for each product.
    planning: bool = False
    displaced_eur: dict[Product, float] = field(default_factory=dict)
    silent: set[Address] = field(default_factory=set)
    delivering: dict[str, FloatArray] = field(default_factory=dict)
    # By sub-aggregator, the steps in which it did not answer.
    missed_steps: dict[Address, set[int]] = field(default_factory=dict)
    # Only the aggregator that sells knows these. `sold_share` is, by step, the part of a held kW that earns.
    awarded_kw: dict[Product, float] = field(default_factory=dict)
    sold_share: dict[str, FloatArray] = field(default_factory=dict)

    def working_kw(self, steps: range) -> FloatArray:
        first = steps.start - self.accounts.steps.start
        columns = slice(first, first + len(steps))
        total: FloatArray = self.accounts.working_kw[:, columns].sum(axis=0)
        total += self.pool_working_kw[:, columns].sum(axis=0)
        return total

    def running(self, step: int) -> list[Sourcing]:
        return [sourcing for product, sourcing in self.sourcings.items() if step in product.steps]

    def note_sold(self, name: str, steps: range, share: FloatArray | float) -> None:
        first = steps.start - self.accounts.steps.start
        self.sold_share.setdefault(name, np.ones(len(self.accounts.steps)))[first:][: len(steps)] = share
