"""One two-stage programme: hours that have cleared, followed by a fan of price scenarios."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.extras import require
from firmflex.studies.portfolio.assets import Builder, Node, Operation, Term, add_plant, add_pool
from firmflex.studies.portfolio.model import Portfolio, hourly
from firmflex.studies.portfolio.outlook import Lot, Scenarios, curve_edges, curve_weights
from firmflex.studies.portfolio.pools import Pool
from firmflex.studies.programme import NotSolvedError, free_solver_threads

MISSING_EUR_PER_MWH = 20_000.0
"""For heat or awarded reserve that cannot be given. It keeps every stage solvable."""


@dataclass(frozen=True, slots=True)
class Books:
    """What is settled: the operation so far by asset, and sales and awards by hour."""

    past: dict[str, list[Operation]] = field(default_factory=lambda: defaultdict(list))
    sold_mw: dict[int, float] = field(default_factory=dict)
    awarded_mw: dict[tuple[str, int], float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Solve:
    """`gap_eur` is how much better than `expected_eur` a solution might still be."""

    name: str
    status: str
    expected_eur: float
    gap_eur: float


def tree(cleared: range, prices: FloatArray, scenarios: Scenarios, rough_from: int) -> list[Node]:
    nodes = [
        Node(hour, index - 1, 1.0, float(prices[hour]), True, False) for index, hour in enumerate(cleared)
    ]
    for path, probability in zip(scenarios.prices.tolist(), scenarios.probabilities.tolist(), strict=True):
        for hour, price in enumerate(path, cleared.stop):
            before = len(cleared) - 1 if hour == cleared.stop else len(nodes) - 1
            nodes.append(Node(hour, before, probability, price, False, hour >= rough_from))
    return nodes


class Stage:
    """Bids and curves are the same in all scenarios. Operation may differ between them."""

    def __init__(
        self,
        portfolio: Portfolio,
        pools: Sequence[Pool],
        books: Books,
        nodes: Sequence[Node],
        lots: Sequence[Lot],
    ) -> None:
        self._portfolio, self._pools, self._books, self._nodes = portfolio, pools, books, nodes
        self._build = build = Builder()
        self._solver = require("pyomo.contrib.appsi.solvers.highs", "pyomo", "the portfolio study").Highs()
        self._assets = {
            pool.name: add_pool(build, portfolio, pool, nodes, books.past[pool.name]) for pool in pools
        }
        for plant in portfolio.plants:
            self._assets[plant.name] = add_plant(build, portfolio, plant, nodes, books.past[plant.name])
        self._demand_mw = hourly(portfolio.demand_mw).tolist()
        self._heat_mw = hourly(portfolio.heat_demand_mw).tolist()
        self._sizes = {lot: self._add_size(lot) for lot in lots}
        self._held: dict[tuple[str, int], Term] = dict(books.awarded_mw)
        for lot, size in self._sizes.items():
            self._held |= {(lot.direction, hour): portfolio.bid_step_mw * size for hour in lot.hours}
        bid_hours = sorted({node.hour for node in nodes if not node.cleared and not node.rough})
        self._curves = {hour: self._add_curve(hour) for hour in bid_hours}
        income = [
            lot.chance * lot.price * len(lot.hours) * portfolio.bid_step_mw * size
            for lot, size in self._sizes.items()
        ]
        income += [node.probability * self._add_balances(index) for index, node in enumerate(nodes)]
        total = build.pyomo.quicksum([*income, *self._final_values()])
        build.model.margin = build.pyomo.Objective(expr=total, sense=build.pyomo.maximize)

    def _add_size(self, lot: Lot) -> Term:
        """A bid in steps: none, or from the smallest allowed to the largest."""
        portfolio, build = self._portfolio, self._build
        rough = any(node.rough for node in self._nodes if node.hour == lot.hours.start)
        most = int(portfolio.most_bid_mw / portfolio.bid_step_mw + 1e-9) if lot.price * lot.chance > 0 else 0
        size = build.variable(most, whole=not rough)
        if portfolio.min_bid_mw > portfolio.bid_step_mw and most and not rough:
            bids = build.variable(1, whole=True)
            build.at_most(portfolio.min_bid_mw * bids, portfolio.bid_step_mw * size)
            build.at_most(size, most * bids)
        return size

    def _add_curve(self, hour: int) -> tuple[FloatArray, list[Term]]:
        build = self._build
        edges = curve_edges(np.array([node.price_eur_per_mwh for node in self._nodes if node.hour == hour]))
        volumes = [build.variable(least=None) for _ in edges]
        most_mw = sum(plant.power_mw for plant in self._portfolio.plants)
        most_mw += sum(float(pool.discharge_mw[hour]) for pool in self._pools)
        least_mw = -sum(float(pool.charge_mw[hour]) for pool in self._pools)
        lowest = least_mw + self._held.get(("neg", hour), 0.0) - self._demand_mw[hour]
        highest = most_mw - self._held.get(("pos", hour), 0.0) - self._demand_mw[hour]
        for left, right in zip([lowest, *volumes], [*volumes, highest], strict=True):
            build.at_most(left, right)
        return edges, volumes

    def _add_balances(self, index: int) -> Term:
        """Power, heat and reserve at one node. Returns its margin."""
        build, node = self._build, self._nodes[index]
        here, hour = [operations[index] for operations in self._assets.values()], node.hour
        surplus = sum(each.power_mw for each in here) - self._demand_mw[hour]
        margin = node.price_eur_per_mwh * surplus - sum(each.cost_eur for each in here)
        if not node.rough:
            long, short = build.variable(), build.variable()
            build.equal(surplus - self._sale_mw(node), long - short)
            margin -= self._portfolio.imbalance_spread_eur_per_mwh * (long + short)
        missing = [build.variable(), build.variable()]
        build.equal(sum(each.heat_mw for each in here) + missing[0] - missing[1], self._heat_mw[hour])
        for direction in self._portfolio.market.mean_price:
            missing.append(build.variable(self._books.awarded_mw.get((direction, hour), 0.0)))
            held = sum(each.reserve_mw.get(direction, 0.0) for each in here)
            build.equal(held + missing[-1], self._held.get((direction, hour), 0.0))
        return margin - MISSING_EUR_PER_MWH * sum(missing)

    def _sale_mw(self, node: Node) -> Term:
        if node.cleared:
            return self._books.sold_mw[node.hour]
        edges, volumes = self._curves[node.hour]
        return sum(
            share * volumes[edge] for edge, share in curve_weights(edges, node.price_eur_per_mwh).items()
        )

    def _final_values(self) -> list[Term]:
        """Energy left in the cars at the end is worth what it would cost on an average hour to charge it."""
        last = max(node.hour for node in self._nodes)
        price = float(
            np.average(
                [n.price_eur_per_mwh for n in self._nodes], weights=[n.probability for n in self._nodes]
            )
        )
        worth = price / self._portfolio.efficiency
        return [
            node.probability
            * worth
            * (self._assets[pool.name][index].stored_mwh - float(pool.most_mwh[last]))
            for index, node in enumerate(self._nodes)
            if node.hour == last
            for pool in self._pools
        ]

    def solve(self, name: str) -> Solve:
        """At the time limit the best solution so far is used, and its status says so."""
        config = self._solver.config
        config.time_limit, config.mip_gap = self._portfolio.time_limit_s, self._portfolio.gap
        config.load_solution = False
        self._solver.highs_options = {"threads": 1}
        free_solver_threads()
        found = self._solver.solve(self._build.model)
        status = {"optimal": "optimal", "maxTimeLimit": "time limit"}.get(found.termination_condition.name)
        if status is None or found.best_feasible_objective is None:
            cause = (
                "none was found in time. Raise time_limit_s, or use fewer scenarios"
                if status
                else found.termination_condition.name
            )
            raise NotSolvedError(f"The {name} has no solution: {cause}.")
        found.solution_loader.load_vars()
        bound = np.inf if found.best_objective_bound is None else found.best_objective_bound
        return Solve(name, status, found.best_feasible_objective, abs(bound - found.best_feasible_objective))

    def _value(self, term: Term) -> float:
        return float(self._build.pyomo.value(term))

    def bid_mw(self, lot: Lot) -> float:
        return round(self._value(self._sizes[lot])) * self._portfolio.bid_step_mw

    def settle(self, lot: Lot, won: bool) -> None:
        """Fix a lot at its award for the next solve."""
        if not isinstance(size := self._sizes[lot], float):
            size.fix(round(self._value(size)) * won)

    def curves(self) -> Mapping[int, tuple[FloatArray, FloatArray]]:
        """By hour, rising prices and the MW sold at each."""
        return {
            hour: (edges, np.maximum.accumulate([self._value(volume) for volume in volumes]))
            for hour, (edges, volumes) in self._curves.items()
        }

    def carry_out(self, hours: int) -> None:
        """Add the first hours, which must have cleared, to the past."""
        for name, operations in self._assets.items():
            self._books.past[name] += map(self._numbers, operations[:hours])

    def _numbers(self, operation: Operation) -> Operation:
        terms = {each.name: getattr(operation, each.name) for each in fields(operation)}
        reserve = {direction: self._value(mw) for direction, mw in terms.pop("reserve_mw").items()}
        values: dict[str, Any] = {name: self._value(term) for name, term in terms.items()}
        return Operation(reserve_mw=reserve, **values)
