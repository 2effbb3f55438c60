"""Thermal plants as one participant: their state, and what they bid from it."""

from collections.abc import Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.market import thermal_bids as bids
from firmflex.studies.market.costs import Conditions, marginal_cost
from firmflex.studies.market.redispatch import redispatch
from firmflex.studies.market.rules import PRICE_CAP, TINY_MW, BiddingRules
from firmflex.studies.market.spells import Spells
from firmflex.studies.market.system import Plants
from firmflex.studies.market.trading import Books, Market, Offers
from firmflex.timeline import STEP_HOURS

TOTALS = ("energy_mwh", "spot_eur", "reserve_eur", "heat_eur", "cost_eur", "starts", "fuel_mwh")


class ThermalPlants:
    """The plants of one owner or of several, in which case each owner's must stand together.

    `districts` are those with a heat market, in the order of their numbers.
    """

    def __init__(
        self,
        plants: Plants,
        conditions: Conditions,
        forward_curve: FloatArray,
        districts: Sequence[str],
        rules: BiddingRules,
    ) -> None:
        self._plants, self._conditions, self._forward_curve = plants, conditions, forward_curve
        self._rules, count = rules, len(plants)
        numbers = {name: number for number, name in enumerate(districts)}
        district = np.array([numbers.get(name, -1) for name in plants.district.tolist()], dtype=float)
        self._site_mw, self._district = plants.heat_mw * (district >= 0), np.repeat(district.clip(min=0), 2)
        self._owner_edges = np.flatnonzero(np.r_[True, plants.owner[1:] != plants.owner[:-1], True])
        self._fuels, self._fuel_of_plant = np.unique(plants.fuel, return_inverse=True)
        self._dispatch_mw = np.zeros((len(forward_curve), len(self._fuels)))
        self._totals = np.zeros((len(TOTALS), count))
        self._flows = dict(zip(TOTALS, self._totals, strict=True))
        self._step = -1
        self._enter_period(0)
        in_the_money = self._full_load_cost <= forward_curve[0]
        self.output_mw = self._limits.max_mw * in_the_money
        self._spells = Spells(plants, in_the_money)
        self._held_mw = {True: np.zeros(count), False: np.zeros(count)}
        self._energy_price = {True: np.zeros(count), False: np.zeros(count)}
        self._process_mw, self._boiler_mw = np.zeros(count), np.zeros(count)
        self._called_mw: FloatArray | float = 0.0
        self._income: dict[str, FloatArray] = {}

    def offers(self, market: Market, steps: range) -> Offers:
        if steps.start != self._step:
            self._enter_step(steps.start)
        if market is Market.SPOT:
            return self._spot_offers()
        if market is Market.HEAT:
            return self._heat_offers()
        if market in (Market.RESERVE_POS, Market.RESERVE_NEG):
            return self._reserve_offers(steps, market is Market.RESERVE_POS)
        return self._call_offers(market is Market.CALL_POS)

    def award(self, market: Market, awarded_mw: FloatArray, price: FloatArray) -> None:
        paid = awarded_mw * price
        if market is Market.SPOT:
            self._dispatch(awarded_mw[::2] + awarded_mw[1::2])
            self._earn("spot_eur", STEP_HOURS * price[::2] * self._mean_mw)
        elif market is Market.HEAT:
            self._process_mw, self._boiler_mw = awarded_mw[::2], awarded_mw[1::2]
            self._earn("heat_eur", STEP_HOURS * (paid[::2] + paid[1::2]))
        elif market in (Market.RESERVE_POS, Market.RESERVE_NEG):
            upward = market is Market.RESERVE_POS
            self._held_mw[upward] = awarded_mw
            self._energy_price[upward] = self._cost if upward else -self._cost
            self._earn("reserve_eur", paid)
        else:
            self._called_mw = self._called_mw + (awarded_mw if market is Market.CALL_POS else -awarded_mw)
            self._earn("reserve_eur", STEP_HOURS * paid)

    def close(self, step: int, counts: bool) -> None:
        if counts:
            self._book(step, self._mean_mw + self._called_mw)
        self.output_mw = self._end_mw + self._called_mw
        self._spells.advance(self._end_mw > TINY_MW)
        self._called_mw, self._income, self._step = 0.0, {}, -1

    def books(self) -> Books:
        return Books(dict(zip(self._fuels.tolist(), self._dispatch_mw.T, strict=True)), self._flows)

    def _enter_period(self, period: int) -> None:
        plants, share = self._plants, self._conditions.availability[period]
        self._period, self._burnt = period, self._conditions.burnt(plants, period)
        self._boiler_price = float(self._conditions.boiler_eur_per_mwh[period])
        self._full_load_cost = marginal_cost(self._burnt, plants.efficiency, plants.variable_eur_per_mwh)
        heat_share = self._conditions.assumed_heat[period]
        self._assumed_heat_mw = heat_share * plants.heat_mw if heat_share else None
        ratings = plants.max_mw, plants.min_mw, plants.ramp_up_mw, plants.ramp_down_mw
        self._limits = bids.Limits(*(share * rating for rating in ratings))

    def _enter_step(self, step: int) -> None:
        self._step = step
        if (period := int(self._conditions.period_of_step[step])) != self._period:
            before_mw = self._limits.max_mw
            self._enter_period(period)
            self.output_mw = self.output_mw * (self._limits.max_mw / before_mw)
        idle = 1 - np.maximum(self.output_mw, self._limits.min_mw) / self._limits.max_mw
        self._efficiency = self._plants.efficiency * (1 - self._rules.part_load_loss * idle**2)
        self._true_cost = marginal_cost(self._burnt, self._efficiency, self._plants.variable_eur_per_mwh)
        self._cost = (1 + self._rules.markup) * self._true_cost
        if self._assumed_heat_mw is not None:
            self._process_mw = self._extractable_mw(self._assumed_heat_mw)

    def _extractable_mw(self, site_mw: FloatArray) -> FloatArray:
        return bids.process_heat_mw(self._limits, self.output_mw, site_mw, self._plants.open_cycle)

    def _heat_offers(self) -> Offers:
        process_mw = self._extractable_mw(self._site_mw)
        price = _pairs(self._rules.power_lost_per_heat * self._cost, self._boiler_price)
        return Offers(_pairs(process_mw, self._site_mw - process_mw), price, self._district)

    def _reserve_offers(self, block: range, upward: bool) -> Offers:
        offered_mw = bids.reserve_mw(self._limits, self.output_mw, upward)
        if upward:
            offered_mw = np.minimum(offered_mw, np.maximum(self._ceiling_mw() - self.output_mw, 0))
        curve = self._forward_curve[block.start : block.stop]
        return Offers(
            offered_mw, bids.reserve_eur_per_mw(self._limits, offered_mw, self._cost, curve, upward)
        )

    def _ceiling_mw(self) -> FloatArray:
        return self._limits.max_mw - self._rules.power_lost_per_heat * self._process_mw

    def _spot_offers(self) -> Offers:
        """A must-run bid and a flexible one for each plant."""
        spells, share, loss = self._spells, self._rules.ramp_share, self._rules.power_lost_per_heat
        pos_mw, neg_mw = self._held_mw[True], self._held_mw[False]
        ends_mw = bids.spot_range_mw(self._limits, self.output_mw, pos_mw, neg_mw, loss * self._process_mw)
        may_run = spells.may_run()
        self._least_mw, self._most_mw = (
            bids.mean_mw(self.output_mw, end, share) * may_run for end in ends_mw
        )
        self._start_eur = spells.start_eur_per_mw() * self._limits.max_mw
        self._boiler_eur_per_h = self._heat_at_stake_mw() * self._boiler_price
        heat = self._boiler_eur_per_h / np.maximum(self._least_mw, TINY_MW)
        weighed_eur, hours = self._rules.start_cost_factor * self._start_eur, spells.next_spell_hours()
        self._start_eur_per_h = weighed_eur / hours
        price = bids.must_run_price(self._cost, spells.running, weighed_eur, hours, ends_mw[0], heat)
        self._must_stay = spells.must_run() | (pos_mw + neg_mw > 0)
        price[self._must_stay] = -PRICE_CAP
        # The flexible part must never be sold without the must-run part below it.
        flexible = np.maximum(self._cost * (1 - loss * (self._process_mw > 0)), price).clip(max=PRICE_CAP)
        return Offers(_pairs(self._least_mw, self._most_mw - self._least_mw), _pairs(price, flexible))

    def _heat_at_stake_mw(self) -> FloatArray:
        """The boiler heat that a plant saves by staying on, or would save at its minimum by starting."""
        boiler_mw = self._boiler_mw if self._assumed_heat_mw is None else self._assumed_heat_mw
        after_start_mw = np.minimum(boiler_mw, bids.HEAT_PER_POWER * self._limits.min_mw)
        return np.where(self._spells.running, self._process_mw, after_start_mw)

    def _dispatch(self, mean_mw: FloatArray) -> None:
        if self._rules.redispatch:
            start = self._start_eur_per_h
            on_eur_per_h = np.where(self._spells.running, -start, start) - self._boiler_eur_per_h
            bounds = self._least_mw, self._most_mw
            mean_mw = redispatch(
                self._owner_edges, mean_mw, *bounds, self._cost, on_eur_per_h, self._must_stay
            )
        self._mean_mw = self._end_mw = mean_mw
        if self._rules.linear_ramps:
            self._end_mw = np.maximum(2 * mean_mw - self.output_mw, 0) * (mean_mw > TINY_MW)

    def _call_offers(self, upward: bool) -> Offers:
        """What is still deliverable of the reserve held, after the spot market."""
        end_mw, min_mw = self._end_mw, self._limits.min_mw
        room_mw = self._ceiling_mw() - end_mw if upward else end_mw - min_mw
        room_mw = np.maximum(room_mw, 0) * (end_mw >= min_mw - TINY_MW)
        return Offers(np.minimum(self._held_mw[upward], room_mw), self._energy_price[upward])

    def _earn(self, item: str, amount_eur: FloatArray) -> None:
        self._income[item] = self._income.get(item, 0.0) + amount_eur

    def _book(self, step: int, power_mw: FloatArray) -> None:
        flows, energy_mwh = self._flows, STEP_HOURS * power_mw
        self._dispatch_mw[step] = np.bincount(self._fuel_of_plant, power_mw, len(self._fuels))
        for item, amount_eur in self._income.items():
            flows[item] += amount_eur
        started = (power_mw > TINY_MW) & ~self._spells.running
        flows["energy_mwh"] += energy_mwh
        flows["fuel_mwh"] += energy_mwh / self._efficiency
        flows["starts"] += started
        flows["cost_eur"] += energy_mwh * self._true_cost + started * self._start_eur
        if "heat_eur" in self._income:
            # The boiler stands in where the spot market leaves a plant too low for the heat that it sold.
            process_mw = np.minimum(self._process_mw, bids.HEAT_PER_POWER * power_mw)
            boiler_mw = self._boiler_mw + self._process_mw - process_mw
            lost_mw = self._rules.power_lost_per_heat * process_mw
            flows["fuel_mwh"] += STEP_HOURS * lost_mw / self._efficiency
            flows["cost_eur"] += STEP_HOURS * (lost_mw * self._true_cost + boiler_mw * self._boiler_price)


def _pairs(first: FloatArray, second: FloatArray | float) -> FloatArray:
    """A plant's two bids stand together, so the order of all bids is the same however plants are grouped."""
    both = np.empty(2 * len(first))
    both[::2], both[1::2] = first, second
    return both
