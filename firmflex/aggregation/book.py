"""The offers that one aggregator holds for one product."""

from dataclasses import dataclass, field

import numpy as np

from firmflex.aggregation.answers import answer_rows, level_rows, mix_rows, take_in_order
from firmflex.arrays import BoolArray, FloatArray
from firmflex.flexibility.compiled import BLOCK_ROWS, over_rows
from firmflex.flexibility.envelope import CAP, LEAST_KW, Envelopes


@dataclass(frozen=True, slots=True)
class StepPrices:
    """What a kW earns in each step. With `with_cost`, devices weigh that against their own price."""

    prices: FloatArray
    with_cost: bool


@dataclass(frozen=True, slots=True)
class Answer:
    """The sum of the devices' best reservations at some prices, and of own price times reservation."""

    power_kw: FloatArray
    cost: float

    def __add__(self, other: "Answer") -> "Answer":
        return Answer(self.power_kw + other.power_kw, self.cost + other.cost)


@dataclass(frozen=True, slots=True)
class Mix:
    """Rounds of prices, and the weight that a device's answer to each has in its plan. It may be empty.

    `needed` is the share of the mix that the product needs in each step.
    """

    rounds: tuple[StepPrices, ...] = ()
    weights: tuple[float, ...] = ()
    needed: FloatArray = field(default_factory=lambda: np.ones(1))


class OfferBook:
    """Answers prices for its envelopes, then turns a mix of answers into shares."""

    def __init__(self, envelopes: Envelopes) -> None:
        self.envelopes = envelopes
        self._steps = envelopes.step_count
        offering = np.flatnonzero(envelopes.table[:, CAP].any(axis=1))
        self._offering, self._offers = offering, envelopes.rows(offering)
        self._plans_kw = np.zeros((len(offering), self._steps))

    def answer(self, asked: StepPrices) -> Answer:
        offers, prices = self._offers, self._checked(asked.prices)
        sums = np.zeros((len(offers) // BLOCK_ROWS + 1, self._steps + 1))
        over_rows(
            answer_rows, len(offers), offers.table, offers.price_eur_per_mwh, prices, asked.with_cost, sums
        )
        total = sums.sum(axis=0)
        return Answer(total[:-1], float(total[-1]))

    def prepare(self, mix: Mix) -> tuple[FloatArray, FloatArray]:
        """Give each device a plan: its mix of answers, raised evenly until its envelope is full.

        Raising lets the cheapest devices carry more, so that others need no share at all. Returns the sum of
        the mixes and the sum of the plans.
        """
        offers = self._offers
        self._plans_kw = plans = np.zeros((len(offers), self._steps))
        if mix.rounds:
            prices = np.array([self._checked(asked.prices) for asked in mix.rounds])
            with_cost: BoolArray = np.array([asked.with_cost for asked in mix.rounds])
            weights = np.array(mix.weights, dtype=float).reshape(len(mix.rounds))
            over_rows(
                mix_rows,
                len(offers),
                offers.table,
                offers.price_eur_per_mwh,
                prices,
                with_cost,
                weights,
                plans,
            )
            plans *= mix.needed.clip(0, 1)
        mixed = plans.sum(axis=0)
        over_rows(level_rows, len(offers), offers.table, plans)
        plans[plans < LEAST_KW] = 0
        return mixed, plans.sum(axis=0)

    def shares_kw(self, wanted_kw: FloatArray) -> FloatArray:
        """Cover each step from the prepared plans: cheapest first, then the largest, then the first."""
        order = np.lexsort((-self._plans_kw.sum(axis=1), self._offers.price_eur_per_mwh))
        taken = np.zeros_like(self._plans_kw)
        take_in_order(self._plans_kw, order, self._checked(wanted_kw), taken)
        shares = np.zeros((len(self.envelopes), self._steps))
        shares[self._offering] = taken
        return shares

    def _checked(self, by_step: FloatArray) -> FloatArray:
        # The compiled loops do not check their indices.
        return np.array(by_step, dtype=float).reshape(self._steps)
