"""The charging programme under a given site limit, solved in overlapping windows.

Its state is what each battery lacks. That runs on from one stay to the next, so energy that a car leaves
without is still missing when it returns.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.studies.depot.model import Depot
from firmflex.studies.programme import Basis, Programme
from firmflex.studies.stays import spans
from firmflex.timeline import STEP_HOURS

DAY_STEPS = 96
LOOK_AHEAD_STEPS = 2 * DAY_STEPS
# Both are last resorts that keep a window solvable, so they must cost more than anything they could save.
ELSEWHERE_PENALTY = 50
EXCESS_EUR_PER_KW = 1e5


@dataclass(frozen=True, slots=True)
class Terms:
    """What one solve may do. `most_lack_kwh` goes by cell, and the two ceiling arrays by stay."""

    price_eur_per_kwh: FloatArray
    limit_kw: float = np.inf
    earliest: bool = False
    pv: bool = False
    discharge: bool = False
    taper: bool = False
    most_lack_kwh: FloatArray | None = None
    ceiling_eur_per_kwh: FloatArray | None = None
    least_final_lack_kwh: FloatArray | None = None


@dataclass(frozen=True, slots=True)
class Plan:
    """Powers by cell, which is one step of one stay, in the order of `spans`.

    `elsewhere_kwh` is what a car must charge on the road before a stay so as not to run empty.
    `limit_value_eur_per_kw` is what one more kW of site limit would save.
    """

    charge_kw: FloatArray
    discharge_kw: FloatArray
    elsewhere_kwh: FloatArray
    limit_value_eur_per_kw: float


def lacks_kwh(depot: Depot, plan: Plan) -> tuple[FloatArray, FloatArray]:
    """What the battery lacks at the end of each cell, and at the end of each stay."""
    stays = depot.stays
    stay, _ = spans(stays.first, stays.stop)
    gain = _gain_kwh(depot, plan.charge_kw, plan.discharge_kw)
    change = stays.need_kwh - plan.elsewhere_kwh - np.bincount(stay, gain, len(stays))
    total = np.cumsum(change)
    final = total - (total - change)[np.searchsorted(stays.car, stays.car)]
    gained = np.cumsum(gain)
    last_cell = np.cumsum(stays.stop - stays.first)[stay] - 1
    return final[stay] + gained[last_cell] - gained, final


def _gain_kwh(depot: Depot, charge_kw: FloatArray, discharge_kw: FloatArray) -> FloatArray:
    return STEP_HOURS * (depot.efficiency * charge_kw - discharge_kw / depot.efficiency)


class Planner:
    """Plans one strategy again and again. Each window starts from its last optimum, which is much faster."""

    def __init__(self, depot: Depot) -> None:
        self._depot = depot
        self._bases: dict[int, Basis] = {}

    def plan(self, terms: Terms) -> Plan:
        depot, stays = self._depot, self._depot.stays
        cells = int((stays.stop - stays.first).sum())
        charge, discharge, elsewhere = np.zeros(cells), np.zeros(cells), np.zeros(len(stays))
        lack_kwh, limit_value = np.zeros(len(stays.cars)), 0.0
        steps = len(depot.load_kw)
        starts = range(0, max(1, steps - LOOK_AHEAD_STEPS), depot.window_days * DAY_STEPS)
        for start, stop in pairwise([*starts, steps + 1]):
            window = _Window(depot, terms, start, stop, lack_kwh)
            solution = window.programme.minimise(depot.time_limit_s, self._bases.get(start))
            self._bases[start] = solution.basis
            values = solution.values.clip(min=0)
            kept, arrived = window.step < stop, window.arrives & (stays.first[window.stays] < stop)
            cell, new = window.cell[kept], window.stays[arrived]
            charge[cell] = values[window.charge[kept]]
            if terms.discharge:
                discharge[cell] = values[window.discharge[kept]]
            elsewhere[new] = values[window.elsewhere[arrived]]
            np.add.at(lack_kwh, stays.car[new], stays.need_kwh[new] - elsewhere[new])
            np.subtract.at(lack_kwh, window.cell_car[kept], _gain_kwh(depot, charge[cell], discharge[cell]))
            limit_value -= solution.reduced_costs[window.draw[: stop - start]].clip(max=0).sum()
        return Plan(charge, discharge, elsewhere, float(limit_value))


class _Window:
    """The programme for all stays that begin before the look-ahead ends, from `start` to their departure.

    A node holds what a battery lacks. Each stay has one at its start, and then one for each step. Where
    batteries only fill at full power, one at the end is enough.
    """

    def __init__(self, depot: Depot, terms: Terms, start: int, stop: int, lack_kwh: FloatArray) -> None:
        self._depot, self._terms = depot, terms
        every = depot.stays
        present = (every.stop > start) | (every.first >= start)
        self.stays = np.flatnonzero(present & (every.first < stop + LOOK_AHEAD_STEPS))
        first, self._stop = every.first[self.stays], every.stop[self.stays]
        self.arrives: BoolArray = first >= start
        self._first, self._car = np.maximum(first, start), every.car[self.stays]
        self._owner, self.step = spans(self._first, self._stop)
        self.cell = (np.cumsum(every.stop - every.first) - every.stop)[self.stays][self._owner] + self.step
        self.cell_car = self._car[self._owner]
        self.programme = Programme(f"The charging plan from {depot.horizon.days[start // DAY_STEPS]}")
        self._add_powers()
        self._add_batteries(lack_kwh)
        self._add_meter(start)

    def _add_powers(self) -> None:
        depot, terms, count = self._depot, self._terms, len(self.step)
        price = terms.price_eur_per_kwh[self.step]
        most_kw = np.full(count, depot.charger_kw)
        if terms.ceiling_eur_per_kwh is not None:
            most_kw[price > terms.ceiling_eur_per_kwh[self.stays][self._owner] + 1e-9] = 0
        # Energy counts once for each step that it is in the battery.
        held = (self._stop[self._owner] - self.step) * depot.efficiency * STEP_HOURS
        self.charge = self.programme.columns(count, -held if terms.earliest else 0.0, most=most_kw)
        if terms.discharge:
            # Only a price of zero or less could make it pay to charge and discharge at once.
            most_kw = np.where(price > 0, depot.charger_kw * depot.efficiency, 0)
            self.discharge = self.programme.columns(count, depot.wear_eur_per_kwh * STEP_HOURS, most=most_kw)

    def _add_batteries(self, lack_kwh: FloatArray) -> None:
        depot, terms, programme = self._depot, self._terms, self.programme
        stepwise = terms.discharge or terms.taper
        lengths = self._stop - self._first
        counts = 1 + (lengths if stepwise else np.minimum(lengths, 1))
        last = np.cumsum(counts) - 1
        opening = last - counts + 1
        node = opening[self._owner] + 1 + stepwise * (self.step - self._first[self._owner])
        node_car = np.repeat(self._car, counts)
        follows = np.flatnonzero(node_car[1:] == node_car[:-1]) + 1

        cost, least, brought = np.zeros((3, len(node_car)))
        most = depot.stays.capacity_kwh[node_car]
        if terms.earliest:
            cost[opening] = lengths
            penalty = ELSEWHERE_PENALTY * lengths.max(initial=1)
        else:
            cost[last] = depot.shortfall_eur_per_kwh + self._later_cost_eur_per_kwh()
            penalty = ELSEWHERE_PENALTY * (depot.shortfall_eur_per_kwh + abs(terms.price_eur_per_kwh).max())
        if terms.most_lack_kwh is not None:
            most[node] = terms.most_lack_kwh[self.cell]
        if terms.least_final_lack_kwh is not None:
            least[last] = terms.least_final_lack_kwh[self.stays]
        lack = programme.columns(len(node_car), cost, least, most)
        # Charging on the road sooner than needed would hide shortfalls, so that costs more still.
        later_stays = np.searchsorted(self._car, self._car, side="right") - np.arange(len(opening)) - 1
        road_cost = penalty * (1 + 2 * later_stays / ELSEWHERE_PENALTY)
        self.elsewhere = programme.columns(len(opening), road_cost, most=np.where(self.arrives, np.inf, 0))

        brought += lack_kwh[node_car]
        brought[follows] = 0
        brought[opening] += depot.stays.need_kwh[self.stays] * self.arrives
        balance = programme.equations(len(node_car), brought)
        programme.add(balance, lack)
        programme.add(balance[follows], lack[follows - 1], -1)
        programme.add(balance[opening], self.elsewhere)
        programme.add(balance[node], self.charge, depot.efficiency * STEP_HOURS)
        if terms.discharge:
            programme.add(balance[node], self.discharge, -STEP_HOURS / depot.efficiency)
        if terms.taper:
            self._add_taper(lack[node - 1])

    def _later_cost_eur_per_kwh(self) -> FloatArray:
        """What it costs to make up for a shortfall, where the car's next stay lies beyond the window."""
        car = np.append(self._depot.stays.car, -1)
        beyond = (car[self.stays + 1] == self._car) & ~np.isin(self.stays + 1, self.stays)
        return np.where(beyond, max(0, self._terms.price_eur_per_kwh.mean()) / self._depot.efficiency, 0.0)

    def _add_taper(self, lack_before: IntArray) -> None:
        """A concave curve is the least of its straight pieces, so each piece is one linear limit."""
        depot = self._depot
        capacity_kwh = depot.stays.capacity_kwh[self.cell_car]
        for (left, left_share), (right, right_share) in pairwise(depot.taper):
            if min(left_share, right_share) < 1:
                slope = (right_share - left_share) / (right - left)
                when_full_kw = depot.charger_kw * (right_share + slope * (1 - right))
                rows = self.programme.rows(len(self.step), most=when_full_kw)
                self.programme.add(rows, self.charge)
                self.programme.add(rows, lack_before, depot.charger_kw * slope / capacity_kwh)

    def _add_meter(self, start: int) -> None:
        depot, terms, programme, tariff = self._depot, self._terms, self.programme, self._depot.tariff
        steps = slice(start, self._stop.max(initial=start + 1))
        net_kw = depot.load_kw[steps] - terms.pv * depot.pv_kw[steps]
        load_kw, count = net_kw.clip(min=0), len(net_kw)
        price = terms.price_eur_per_kwh[steps] * STEP_HOURS * (not terms.earliest)
        meter = programme.equations(count)
        programme.add(meter[self.step - start], self.charge)
        room_kw = terms.limit_kw - load_kw
        if terms.discharge:
            self.draw = programme.columns(count, price, -load_kw, room_kw)
            earned = price if depot.export_eur_per_kwh is None else depot.export_eur_per_kwh * STEP_HOURS
            earned = np.minimum(earned, price)
            programme.add(meter[self.step - start], self.discharge, -1)
            programme.add(meter, programme.columns(count, -earned, most=np.where(earned > 0, np.inf, 0)))
            programme.add(meter, programme.columns(count, EXCESS_EUR_PER_KW), -1)
        else:
            # The cars cannot draw less than nothing anyway. Without that bound, duals price the limit alone.
            self.draw = programme.columns(count, price, np.where(net_kw < 0, 0, -np.inf), room_kw.clip(min=0))
        programme.add(meter, self.draw, -1)
        if terms.pv:
            # Behind one meter, spare PV flows to the cars before grid power does, even where it is dearer.
            own = np.minimum(price, (tariff.feed_in_eur_per_kwh + tariff.own_use_eur_per_kwh) * STEP_HOURS)
            programme.add(meter, programme.columns(count, own, most=load_kw - net_kw), -1)
