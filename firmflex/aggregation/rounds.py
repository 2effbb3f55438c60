"""The `optimal` method: price rounds (Dantzig–Wolfe decomposition).

The aggregator names a price for each step and hears the sum of the devices' best answers. A small linear
programme mixes the sums heard so far; its duals are the next prices. Each answer also bounds the optimum.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, field

import highspy
import numpy as np

from firmflex.aggregation.book import Answer, Mix, StepPrices
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.errors import FirmFlexError
from firmflex.flexibility.envelope import LEAST_KW

GAP = 1e-3
MOST_ROUNDS = 600
# Prices stay this close to the best found so far. Raw duals swing, and need several times the rounds.
SMOOTHING = 0.6


@dataclass(frozen=True, slots=True)
class Assembly:
    """A product's power, the mix that covers it, and the proven gap to the optimum where one is known.

    The product cannot exceed `bound_kw`, because of the steps that have a price in `bounding`.
    """

    power_kw: float
    mix: Mix
    gap: float | None = None
    rounds: int = 0
    bound_kw: float = math.inf
    bounding: FloatArray = field(default_factory=lambda: np.ones(1))

    @classmethod
    def of_plans(cls, size: Size, planned_kw: FloatArray) -> "Assembly":
        """The largest product that fixed plans cover."""
        least_kw = float(planned_kw.min())
        return cls(size.fit(least_kw), Mix(), bound_kw=least_kw, bounding=1.0 * (planned_kw == least_kw))


class _Master:
    """Weights for the answers that add up to at most 1 and, with what is held, cover the product's power.

    Powers are divided by `scale_kw`, so that the solver's tolerances suit a pool of any size.
    """

    def __init__(self, held_kw: FloatArray, scale_kw: float) -> None:
        self._steps, self._scale_kw = len(held_kw), scale_kw
        self._rows = np.arange(self._steps + 1, dtype=np.int32)
        self._cost_scale = 0.0
        self.asked: list[StepPrices] = []
        self.answers: list[Answer] = []
        self._solver = solver = highspy.Highs()  # type: ignore[no-untyped-call]
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("simplex_strategy", 4)  # Primal: a new column leaves the basis feasible.
        for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            solver.setOptionValue(name, 1e-9)
        for lower, upper in (*((-held / scale_kw, math.inf) for held in held_kw), (-math.inf, 1.0)):
            solver.addRow(lower, upper, 0, self._rows[:0], np.empty(0))
        solver.addCol(-1.0, 0.0, math.inf, self._steps, self._rows[:-1], np.full(self._steps, -1.0))

    def add(self, asked: StepPrices, answer: Answer) -> None:
        self.asked.append(asked)
        self.answers.append(answer)
        column = np.append(answer.power_kw / self._scale_kw, 1.0)
        cost = answer.cost / self._cost_scale if self._cost_scale else 0.0
        self._solver.addCol(cost, 0.0, math.inf, len(column), self._rows, column)

    def turn_to_cost(self, power_kw: float) -> None:
        """From now on, find the cheapest cover of this power instead of the largest."""
        self._cost_scale = max(answer.cost for answer in self.answers) or 1.0
        self._solver.changeColBounds(0, power_kw / self._scale_kw, power_kw / self._scale_kw)
        self._solver.changeColCost(0, 0.0)
        for column, answer in enumerate(self.answers, 1):
            self._solver.changeColCost(column, answer.cost / self._cost_scale)

    def solve(self) -> tuple[float, FloatArray]:
        """The power or cost reached, and the price of each step."""
        self._solver.run()
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._solver.clearSolver()
            self._solver.run()
        if (status := self._solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise FirmFlexError(f"The price rounds failed: {self._solver.modelStatusToString(status)}.")
        duals = np.array(self._solver.getSolution().row_dual[:-1]).clip(min=0)
        value = self._solver.getObjectiveValue()
        if self._cost_scale:
            return value * self._cost_scale, duals * self._cost_scale / self._scale_kw
        return -value * self._scale_kw, duals / duals.sum()

    def mix(self, needed_kw: FloatArray) -> Mix:
        weights = np.array(self._solver.getSolution().col_value[1:]).clip(min=0)
        weights /= max(weights.sum(), 1.0)
        used = np.flatnonzero(weights)
        mixed_kw = weights @ np.array([answer.power_kw for answer in self.answers])
        needed = np.divide(needed_kw, mixed_kw, out=np.ones_like(mixed_kw), where=mixed_kw > needed_kw)
        return Mix(tuple(self.asked[index] for index in used), tuple(weights[used].tolist()), needed)


class _Smoother:
    """Blends the master's prices with those that gave the lowest bound so far."""

    def __init__(self) -> None:
        self.bound = math.inf
        self.centre: FloatArray | None = None
        self._stalls = 0

    def note(self, prices: FloatArray, bound: float, master_moved: bool) -> None:
        if bound < self.bound:
            self.bound, self.centre = bound, prices
        self._stalls = 0 if master_moved else self._stalls + 1

    def blend(self, prices: FloatArray) -> FloatArray:
        if self.centre is None:
            return prices
        # While the master's prices stand still, move toward them, so that the rounds cannot circle.
        share = SMOOTHING ** (1 + self._stalls) if self._stalls < 4 else 0.0
        return share * self.centre + (1 - share) * prices


def optimal(size: Size, held_kw: FloatArray) -> Generator[StepPrices, Answer, Assembly]:
    """Find the largest product of an allowed size, then the cheapest cover of that size.

    Yields prices and takes the summed answer to each. `held_kw` is what the pool holds for it already.
    """
    asked = StepPrices(np.full(len(held_kw), 1 / len(held_kw)), with_cost=False)
    answer = yield asked
    master = _Master(held_kw, max(float((answer.power_kw + held_kw).mean()), LEAST_KW))
    smoother, duals = _Smoother(), asked.prices
    while True:
        master.add(asked, answer)
        before, (power_kw, duals) = duals, master.solve()
        smoother.note(
            asked.prices, float(asked.prices @ (answer.power_kw + held_kw)), (duals != before).any()
        )
        if size.settled(power_kw, smoother.bound, GAP) or len(master.asked) >= MOST_ROUNDS:
            break
        asked = StepPrices(smoother.blend(duals), with_cost=False)
        answer = yield asked
    sold_kw = size.fit(power_kw)
    best_kw = size.fit(smoother.bound)
    gap = max(1 - sold_kw / best_kw, 0.0) if best_kw else 0.0
    if sold_kw and sold_kw < smoother.bound * (1 - GAP):
        gap = max(gap, (yield from _cheapest(master, sold_kw, held_kw)))
    mix, bounding = master.mix((sold_kw - held_kw).clip(min=0)), smoother.centre
    return Assembly(
        sold_kw, mix, gap, len(master.asked), smoother.bound, duals if bounding is None else bounding
    )


def _cheapest(master: _Master, power_kw: float, held_kw: FloatArray) -> Generator[StepPrices, Answer, float]:
    """Lower the cost until it is within the gap of its bound, and return that gap."""
    master.turn_to_cost(power_kw)
    smoother, last_round = _Smoother(), len(master.asked) + MOST_ROUNDS
    cost, duals = master.solve()
    # No price is negative, so no cover costs less than zero. The smoother's bound is minus the least cost.
    negligible = 1e-6 * power_kw * len(held_kw)
    while (excess := cost - max(-smoother.bound, 0.0)) > GAP * cost + negligible and len(
        master.asked
    ) < last_round:
        asked = StepPrices(smoother.blend(duals), with_cost=True)
        answer = yield asked
        master.add(asked, answer)
        before, (cost, duals) = duals, master.solve()
        least_cost = answer.cost + float(asked.prices @ (power_kw - held_kw - answer.power_kw))
        smoother.note(asked.prices, -least_cost, (duals != before).any())
    return excess / cost if excess > negligible else 0.0
