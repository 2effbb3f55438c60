"""The constraints of sites: electricity and heat balance in every step, and gas is paid for as it burns.

Every demand and limit can be broken at a penalty. So the programme has an answer even for an impossible site,
and that answer shows what cannot be met, and when. Costs are in EUR.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.sites.programme import ABSENT, Programme, Term, earlier
from firmflex.sites.site import Feeder, Heat, Limits, Runs, Site, Unit
from firmflex.timeline import MWH_PER_KW_STEP, STEP_HOURS, STEP_MINUTES

# A store's target gives way before a demand does, and a demand before a connection.
STATE_PENALTY, DEMAND_PENALTY, LIMIT_PENALTY = 1e2, 1e4, 1e5
# Among plans of equal cost this picks the one that moves least energy through stores, and curtails least.
TIE_BREAK_EUR_PER_MWH = 1e-2


@dataclass(frozen=True, slots=True)
class Breach:
    """Columns, one a step, that measure by how much something cannot be met."""

    columns: IntArray
    place: str
    what: str
    unit: str
    remedy: str


@dataclass(frozen=True, slots=True)
class UnitColumns:
    """Power is `fed` less `drawn`. `on` holds the switches of each way in which the unit can run."""

    drawn: IntArray
    fed: IntArray
    on: list[IntArray]
    chosen: IntArray | None

    def power_kw(self, solution: FloatArray) -> FloatArray:
        padded = np.append(solution, 0.0)
        return np.asarray(padded[self.fed] - padded[self.drawn])


class SiteModel:
    """One site, or all those of a feeder. With `one_way`, no store may charge and discharge in one step."""

    def __init__(self, sites: Sequence[Site], feeder: Feeder | None = None, one_way: bool = False) -> None:
        self.programme, self.steps, self._one_way = Programme(), sites[0].step_count, one_way
        self.breaches: list[Breach] = []
        self.units: list[list[UnitColumns]] = []
        meters = [term for site in sites for term in self._site(site)]
        if feeder:
            self._limit(meters, feeder.limits, feeder.place)

    def _site(self, site: Site) -> list[Term]:
        columns = [self._unit(unit, site.place) for unit in site.units]
        self.units.append(columns)
        pairs = list(zip(site.units, columns, strict=True))
        self._order(pairs)
        if site.heat:
            self._heat(site.heat, pairs, site.place)
        meter: list[Term] = []
        for unit, own in pairs:
            meter += [(1.0, own.fed), (-1.0, own.drawn)] if unit.metered else []
        return self._meter(site, meter)

    def _meter(self, site: Site, units: list[Term]) -> list[Term]:
        p, stores = self.programme, site.stores()
        most_in, most_out = site.metered @ (-stores.min_kw).clip(0), site.metered @ stores.max_kw.clip(0)
        bought = p.columns(self.steps, 0, most_in, site.import_eur_per_mwh * MWH_PER_KW_STEP)
        sold = p.columns(self.steps, 0, most_out, -site.export_eur_per_mwh * MWH_PER_KW_STEP)
        p.rows(0, [*units, (1.0, bought), (-1.0, sold)], 0)
        # One meter cannot buy and sell at once, which would pay where selling earns more than buying costs.
        pays = np.flatnonzero((site.export_eur_per_mwh > site.import_eur_per_mwh) & (most_in * most_out > 0))
        if len(pays):
            self._either(bought[pays], most_in[pays], sold[pays], most_out[pays])
        meter: list[Term] = [(1.0, sold), (-1.0, bought)]
        self._limit(meter, site.limits, site.place)
        return meter

    def _either(self, one: IntArray, one_most: FloatArray, other: IntArray, other_most: FloatArray) -> None:
        first = self.programme.switches(len(one))
        self.programme.rows(-np.inf, [(1.0, one), (-one_most, first)], 0)
        self.programme.rows(-np.inf, [(1.0, other), (other_most, first)], other_most)

    def _breach(self, penalty: float, place: str, what: str, unit: str, remedy: str) -> IntArray:
        # A penalty that falls with time puts a breach at the step where it can no longer be put off.
        columns = self.programme.slack(self.steps, penalty * np.linspace(1.1, 1, self.steps))
        self.breaches.append(Breach(columns, place, what, unit, remedy))
        return columns

    def _limit(self, meter: list[Term], limits: Limits, place: str) -> None:
        for way, sign, limit_kw in (("import", -1.0, limits.import_kw), ("export", 1.0, limits.export_kw)):
            if np.isfinite(limit_kw).any():
                remedy = f"Raise {way}_limit_kw, or let more of the power behind it move or be stored"
                over = self._breach(LIMIT_PENALTY, place, f"the {way} limit cannot be kept", "kW", remedy)
                terms = [(sign * value, columns) for value, columns in meter]
                self.programme.rows(-np.inf, [*terms, (-1.0, over)], limit_kw)

    def _heat(self, heat: Heat, units: list[tuple[Unit, UnitColumns]], place: str) -> None:
        remedy = "Lower heat_demand_kw, or add heating power, stored heat or room under the import limit"
        short = self._breach(DEMAND_PENALTY, place, "the heat demand cannot be met", "kW", remedy)
        remedy = "Enlarge heat_store_kwh, or let the units that make heat run lower or for less long"
        spilt = self._breach(DEMAND_PENALTY, place, "the heat that is made has nowhere to go", "kW", remedy)
        made: list[Term] = [(1.0, short), (-1.0, spilt)]
        for unit, own in units:
            if unit.heat_per_kw is not None:
                made += [(unit.heat_per_kw, own.drawn), (unit.heat_per_kw, own.fed)]
        p = self.programme
        if math.isfinite(heat.most_kw):
            p.rows(heat.demand_kw - heat.most_kw, made, heat.demand_kw + heat.most_kw)
        # The last lower limit is a target, which gives way like that of any store.
        floor_kwh = np.append(heat.low_kwh[:-1], heat.low_kwh[-2:].min())
        state = p.columns(self.steps, floor_kwh, heat.high_kwh)
        p.total(heat.low_kwh[-1], [(1.0, state[-1:]), (1.0, p.slack(1, STATE_PENALTY))], np.inf)
        given = heat.demand_kw.copy()
        given[0] -= heat.keep * heat.initial_kwh / STEP_HOURS
        p.rows(given, [*made, (-1 / STEP_HOURS, state), (heat.keep / STEP_HOURS, earlier(state))], given)

    def _unit(self, unit: Unit, place: str) -> UnitColumns:
        p, store = self.programme, unit.store
        least, most = store.min_kw[0], store.max_kw[0]
        if unit.own_plan_kw is not None:
            least = most = unit.own_plan_kw
            unit = replace(unit, least_kw=None, ramp_kw_per_minute=math.inf, taper=None, serves_demand=False)
        tie = TIE_BREAK_EUR_PER_MWH if unit.has_state else 0.0
        feed_cost = store.feed_cost_eur_per_mwh[0] + (tie or -TIE_BREAK_EUR_PER_MWH * unit.metered)
        drawn = fed = np.full(self.steps, ABSENT)
        if draws := bool((least < 0).any()):
            drawn = p.columns(self.steps, (-most).clip(0), (-least).clip(0), tie * MWH_PER_KW_STEP)
        if feeds := bool((most > 0).any()):
            fed = p.columns(self.steps, least.clip(0), most.clip(0), feed_cost * MWH_PER_KW_STEP)
        ways = [(drawn, (-least).clip(0))] * draws + [(fed, most.clip(0))] * feeds
        on = self._switch(unit, ways, unit.least_kw) if unit.least_kw is not None and ways else []
        if self._one_way and draws and feeds and not on and unit.has_state:
            self._either(*ways[0], *ways[1])
        own = UnitColumns(drawn, fed, on, self._choose(unit.runs, drawn, fed) if unit.runs else None)
        if unit.has_state:
            self._state(unit, own, place)
        if math.isfinite(unit.ramp_kw_per_minute):
            self._ramp(unit, own)
        return own

    def _switch(
        self, unit: Unit, ways: list[tuple[IntArray, FloatArray]], least: FloatArray
    ) -> list[IntArray]:
        p, on = self.programme, []
        for power, most in ways:
            on.append(p.switches(self.steps, ((most > 0) & (most >= least)).astype(float)))
            if (most <= least).all():
                p.rows(0, [(1.0, power), (-most, on[-1])], 0)
            else:
                p.rows(-np.inf, [(1.0, power), (-most, on[-1])], 0)
                p.rows(0, [(1.0, power), (-least, on[-1])], np.inf)
        running: list[Term] = [(1.0, switches) for switches in on]
        if len(on) > 1:
            p.rows(0, running, 1)
        if max(unit.run_steps, unit.rest_steps) > 1:
            # The unit is off and rested at the start, and a run may go on beyond the end.
            starts, stops = p.columns(self.steps, 0, 1), p.columns(self.steps, 0, 1)
            before: list[Term] = [(-1.0, earlier(switches)) for switches in on]
            p.rows(0, [*running, *before, (-1.0, starts), (1.0, stops)], 0)
            run, rest = range(min(unit.run_steps, self.steps)), range(min(unit.rest_steps, self.steps))
            p.rows(0, [*running, *((-1.0, earlier(starts, back)) for back in run)], np.inf)
            p.rows(-np.inf, [*running, *((1.0, earlier(stops, back)) for back in rest)], 1)
        return on

    def _ramp(self, unit: Unit, own: UnitColumns) -> None:
        """Starting or stopping may take one leap to or from the least power."""
        p, ramp_kw = self.programme, unit.ramp_kw_per_minute * STEP_MINUTES
        leap = 0.0 if unit.least_kw is None else max(float(unit.least_kw.max()) - ramp_kw, 0.0)
        for power in (own.drawn, own.fed) if own.on else ():
            for now, then in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
                leaps: list[Term] = [(leap, on[then]) for on in own.on]
                p.rows(-np.inf, [(1.0, power[now]), (-1.0, power[then]), *leaps], ramp_kw + leap)
        change: list[Term] = [(1.0, own.fed[1:]), (-1.0, own.fed[:-1])]
        change += [(-1.0, own.drawn[1:]), (1.0, own.drawn[:-1])]
        p.rows(-ramp_kw - leap, change, ramp_kw + leap)

    def _state(self, unit: Unit, own: UnitColumns, place: str) -> None:
        p, store = self.programme, unit.store
        low, high = store.low_kwh[0].copy(), store.high_kwh[0].copy()
        if unit.serves_demand:
            # The limits of the last step are targets, which give way.
            low[-1], high[-1] = low[-2:].min(), high[-2:].max()
        within = p.columns(self.steps, low, high)
        state, lost = [(1.0, within)], []
        if unit.serves_demand:
            missed: list[Term] = [(np.array([1.0, -1.0]), p.slack(2, STATE_PENALTY))]
            p.total(store.low_kwh[0, -1], [(1.0, within[-1:]), *missed], store.high_kwh[0, -1])
            what = f"the heat demand of {unit.id!r} cannot be met within its store"
            remedy = "Enlarge its store, let it run lower or for less long, or raise the site's limits"
            lost = [(sign, self._breach(DEMAND_PENALTY, place, what, "kWh", remedy)) for sign in (-1.0, 1.0)]
        else:
            state += [(sign, p.slack(self.steps, STATE_PENALTY)) for sign in (-1.0, 1.0)]
        keep, given = store.keep[0], store.inflow_kwh[0].copy()
        given[0] += keep[0] * store.initial_kwh[0]
        kept = [(-sign * keep, earlier(columns)) for sign, columns in state]
        gain = [(-store.per_kw_drawn[0], own.drawn), (store.per_kw_fed[0], own.fed)]
        p.rows(given, [*state, *kept, *gain, *lost], given)
        if unit.taper:
            curve = [(sign * unit.taper.kw_per_kwh, columns) for sign, columns in state]
            p.rows(-np.inf, [(1.0, own.drawn), *curve], unit.taper.most_kw)

    def _choose(self, runs: Runs, drawn: IntArray, fed: IntArray) -> IntArray:
        p = self.programme
        chosen = p.switches(len(runs.power_kw))
        p.total(1, [(1.0, chosen)], 1)
        for step, options_kw in enumerate(runs.power_kw.T):
            used, now = np.flatnonzero(options_kw), slice(step, step + 1)
            p.total(0, [(options_kw[used], chosen[used]), (1.0, drawn[now]), (-1.0, fed[now])], 0)
        return chosen

    def _order(self, units: list[tuple[Unit, UnitColumns]]) -> None:
        """By any step, a run has begun no more often than the run before it has ended."""
        jobs = {
            unit.id: (unit.runs, own.chosen) for unit, own in units if unit.runs and own.chosen is not None
        }
        for runs, chosen in jobs.values():
            for first, first_chosen in (jobs[name] for name in runs.after):
                for step in np.unique(runs.start):
                    ended = first_chosen[first.stop + runs.gap_steps <= step]
                    self.programme.total(-np.inf, [(1.0, chosen[runs.start <= step]), (-1.0, ended)], 0)
