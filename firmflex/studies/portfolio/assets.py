"""The variables and limits of pools and plants at each node of a scenario tree, in Pyomo."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from firmflex.extras import require
from firmflex.studies.portfolio.model import Plant, Portfolio
from firmflex.studies.portfolio.pools import Pool

Term = Any
"""A number, or a linear Pyomo expression."""


@dataclass(frozen=True, slots=True)
class Node:
    """One hour of one scenario. `before` is the index of the node that it follows, or −1 for the first.

    A `rough` node only looks ahead, and so may run a plant in part.
    """

    hour: int
    before: int
    probability: float
    price_eur_per_mwh: float
    cleared: bool
    rough: bool


@dataclass(frozen=True, slots=True)
class Operation:
    """What one asset does in one hour. Feed-in is positive."""

    power_mw: Term = 0.0
    heat_mw: Term = 0.0
    reserve_mw: dict[str, Term] = field(default_factory=dict)
    cost_eur: Term = 0.0
    stored_mwh: Term = 0.0
    on: Term = 0.0
    start: Term = 0.0


class Builder:
    """A Pyomo model that grows one variable and one constraint at a time."""

    def __init__(self) -> None:
        self.pyomo = require("pyomo.environ", "pyomo", "the portfolio study")
        self.model = self.pyomo.ConcreteModel()
        self.model.variables, self.model.limits = self.pyomo.VarList(), self.pyomo.ConstraintList()

    def variable(self, most: float | None = None, least: float | None = 0.0, whole: bool = False) -> Term:
        if most is not None and most == least:
            return float(most)
        variable = self.model.variables.add()
        variable.domain = self.pyomo.Integers if whole else self.pyomo.Reals
        variable.bounds = (least, most)
        # The solver returns no value for a variable that nothing depends on.
        variable.set_value(least or 0, skip_validation=True)
        return variable

    def at_most(self, left: Term, right: Term) -> None:
        self._add(left - right, None)

    def equal(self, left: Term, right: Term) -> None:
        self._add(left - right, 0)

    def _add(self, difference: Term, least: float | None) -> None:
        if not isinstance(difference, int | float):
            self.model.limits.add((least, difference, 0))


def reserve_limits_mw(
    portfolio: Portfolio, pool: Pool, hour: int, power_mw: Term, stored_mwh: Term
) -> dict[str, list[Term]]:
    """By direction, the limits from power, from energy for `hold_hours`, and from the allowed share.

    Power counts from the plan, so charging that can be interrupted is upward reserve.
    """
    efficiency, hold_hours, capacity_mwh = (
        portfolio.efficiency,
        portfolio.hold_hours,
        float(pool.capacity_mwh[hour]),
    )
    allowed_mw = portfolio.reserve_share * capacity_mwh
    spare_mwh = stored_mwh - float(pool.least_mwh[hour])
    return {
        "pos": [float(pool.discharge_mw[hour]) - power_mw, spare_mwh * efficiency / hold_hours, allowed_mw],
        "neg": [
            float(pool.charge_mw[hour]) + power_mw,
            (capacity_mwh - stored_mwh) / (efficiency * hold_hours),
            allowed_mw,
        ],
    }


def add_pool(
    build: Builder, portfolio: Portfolio, pool: Pool, nodes: Sequence[Node], past: Sequence[Operation]
) -> list[Operation]:
    efficiency, operations = portfolio.efficiency, list[Operation]()
    opening_mwh = past[-1].stored_mwh if past else 0.0
    for node in nodes:
        hour = node.hour
        most_in, most_out = float(pool.charge_mw[hour]), float(pool.discharge_mw[hour])
        charge, discharge = build.variable(most_in), build.variable(most_out)
        if most_in and most_out:
            # Where an hour may be carried out, or wasting energy pays, a pool does only one of the two.
            strict = node.cleared or (node.price_eur_per_mwh < 0 and not node.rough)
            feeding = build.variable(1, whole=strict)
            build.at_most(charge, most_in * (1 - feeding))
            build.at_most(discharge, most_out * feeding)
        stored = build.variable(float(pool.most_mwh[hour]), float(pool.least_mwh[hour]))
        before = operations[node.before].stored_mwh if node.before >= 0 else opening_mwh
        build.equal(
            stored, before + float(pool.flow_mwh[hour]) + efficiency * charge - discharge / efficiency
        )
        limits, reserve = reserve_limits_mw(portfolio, pool, hour, discharge - charge, stored), {}
        for direction in portfolio.market.mean_price:
            *varying, allowed_mw = limits[direction]
            reserve[direction] = build.variable(allowed_mw)
            for limit in varying:
                build.at_most(reserve[direction], limit)
        wear_eur = 1000 * portfolio.wear_eur_per_kwh * discharge
        operations.append(Operation(discharge - charge, 0.0, reserve, wear_eur, stored))
    return operations


def add_plant(
    build: Builder, portfolio: Portfolio, plant: Plant, nodes: Sequence[Node], past: Sequence[Operation]
) -> list[Operation]:
    if plant.type == "boiler":
        heats = [build.variable(plant.heat_mw) for _ in nodes]
        return [
            Operation(heat_mw=heat, cost_eur=heat * plant.fuel_eur_per_mwh / plant.efficiency)
            for heat in heats
        ]
    operations: list[Operation] = []
    for node in nodes:
        earlier = _earlier(nodes, node, operations, past, max(plant.min_up_hours, plant.min_down_hours))
        on = build.variable(1, whole=not node.rough)
        # The first hour of a study finds the plant as it suits, and pays no start.
        start = build.variable(1) if earlier else 0.0
        if earlier:
            build.at_most(on - earlier[0].on, start)
            build.at_most(start + sum(each.start for each in earlier[: plant.min_up_hours - 1]), on)
            resting = earlier[: plant.min_down_hours]
            build.at_most(start + sum(each.start for each in resting[:-1]), 1 - resting[-1].on)
        operations.append(_output(build, portfolio, plant, on, start))
    return operations


def _earlier(
    nodes: Sequence[Node], node: Node, operations: Sequence[Operation], past: Sequence[Operation], count: int
) -> list[Operation]:
    """The hours before a node, the latest first, along its scenario and on into the past."""
    found: list[Operation] = []
    while node.before >= 0 and len(found) < count:
        found.append(operations[node.before])
        node = nodes[node.before]
    return (found + list(past[-count:])[::-1])[:count]


def _output(build: Builder, portfolio: Portfolio, plant: Plant, on: Term, start: Term) -> Operation:
    power, heat = build.variable(plant.power_mw), build.variable(plant.heat_mw)
    ramp_mw = plant.power_mw if plant.ramp_mw is None else plant.ramp_mw
    reserve = {direction: build.variable(ramp_mw) for direction in portfolio.market.mean_price}
    lowest, highest = power - reserve.get("neg", 0.0), power + reserve.get("pos", 0.0)
    # Steam that is drawn off for heat burns fuel as if it had made power.
    forgone = plant.power_loss * heat
    build.at_most(highest + forgone, plant.power_mw * on)
    build.at_most(plant.min_power_mw * on, lowest + forgone)
    build.at_most(heat, plant.heat_mw * on)
    if plant.type == "back_pressure":
        build.equal(power, plant.power_to_heat * heat)
    elif plant.type == "extraction":
        build.at_most(plant.power_to_heat * heat, lowest)
    idle = plant.idle_fuel_share
    fuel_mw = (idle * plant.power_mw * on + (1 - idle) * (power + forgone)) / plant.efficiency
    cost_eur = plant.fuel_eur_per_mwh * fuel_mw + plant.start_eur * start
    return Operation(power, heat, reserve, cost_eur, on=on, start=start)
