"""One device's schedule and reserve for a day, as part of a mixed-integer programme.

Reserve is split by what it does to the store: upward it first draws less and then feeds more, and downward
it first feeds less and then draws more. Costs are in EUR/MWh times kW.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.devices.stores import Stores
from firmflex.sites.programme import ABSENT, Programme, Term, Values, earlier


@dataclass(frozen=True, slots=True)
class Commitment:
    """The steps of the blocks in which a device holds reserve, and the steps in which it feeds."""

    holding: BoolArray
    feeding: BoolArray


class DeviceProgramme:
    """Adds a store's columns and rows. `prices` and `offered` are ways by steps, as in joint planning.

    Left free, a lossy store may draw and feed in one step, so every real plan is among the solutions.
    With a `commitment`, every solution is a real plan.
    """

    def __init__(
        self,
        programme: Programme,
        store: Stores,
        day_ahead: FloatArray,
        prices: FloatArray,
        offered: BoolArray,
        own_plan_kw: FloatArray | None = None,
        commitment: Commitment | None = None,
    ) -> None:
        self._programme, self._store, self._commitment = programme, store, commitment
        least, most = store.min_kw[0], store.max_kw[0]
        self._draw_kw, self._feed_kw = draw_kw, feed_kw = (-least).clip(min=0), most.clip(min=0)
        low, high = (least, most) if own_plan_kw is None else (own_plan_kw, own_plan_kw)
        if commitment and own_plan_kw is None:
            two_way = (least < 0) & (most > 0)
            low = np.where(two_way & commitment.feeding, 0, low)
            high = np.where(two_way & ~commitment.feeding, 0, high)
        self.fed = self._columns(
            high.clip(min=0), store.feed_cost_eur_per_mwh[0] - day_ahead, low.clip(min=0)
        )
        self.drawn = self._columns((-low).clip(min=0), day_ahead, (-high).clip(min=0))
        offered = offered & commitment.holding if commitment else offered
        up, down = (offered[0] | offered[2]) & (most > least), (offered[1] | offered[2]) & (most > least)
        self._draw_less = self._columns(up * draw_kw * (self.drawn != ABSENT), -prices[0])
        self._feed_more = self._columns(up * feed_kw, -prices[0])
        self._feed_less = self._columns(down * feed_kw * (self.fed != ABSENT), -prices[1])
        self._draw_more = self._columns(down * draw_kw, -prices[1])
        self._both = self._columns(offered[2] * (most - least), prices[0] + prices[1] - prices[2])
        self._reserves = up | down
        self._add_power_limits(up, down)
        self._add_state()

    @property
    def held(self) -> list[list[Term]]:
        """The upward, downward and symmetric reserve in each step."""
        return [
            [(1.0, self._draw_less), (1.0, self._feed_more), (-1.0, self._both)],
            [(1.0, self._feed_less), (1.0, self._draw_more), (-1.0, self._both)],
            [(1.0, self._both)],
        ]

    def _columns(self, most: FloatArray, cost: Values = 0.0, least: Values = 0.0) -> IntArray:
        return self._columns_in(most > 0, least, most, cost)

    def _columns_in(self, steps: BoolArray, least: Values, most: Values, cost: Values = 0.0) -> IntArray:
        columns = np.full(len(steps), ABSENT)
        columns[steps] = self._programme.columns(
            int(steps.sum()), *(_at(steps, values) for values in (least, most, cost))
        )
        return columns

    def _rows(self, steps: BoolArray, least: Values, terms: list[Term], most: Values) -> None:
        chosen: list[Term] = [(_at(steps, values), columns[steps]) for values, columns in terms]
        self._programme.rows(_at(steps, least), chosen, _at(steps, most))

    def _add_power_limits(self, up: BoolArray, down: BoolArray) -> None:
        """As shares of the step spent drawing and feeding, which is the hull of doing only one."""
        fed, drawn, store = self.fed, self.drawn, self._store
        draws, feeds = self._draw_kw > 0, self._feed_kw > 0
        by_draw, by_feed = 1 / np.where(draws, self._draw_kw, 1), 1 / np.where(feeds, self._feed_kw, 1)
        busy: list[Term] = [(by_feed, fed), (by_draw, drawn)]
        self._rows(draws & feeds, -np.inf, busy, 1.0)
        self._rows(up & feeds, -np.inf, [*busy, (by_feed, self._feed_more), (-by_draw, self._draw_less)], 1.0)
        self._rows(
            down & draws, -np.inf, [*busy, (-by_feed, self._feed_less), (by_draw, self._draw_more)], 1.0
        )
        self._rows(
            up & draws, (-store.max_kw[0]).clip(min=0), [(1.0, drawn), (-1.0, self._draw_less)], np.inf
        )
        self._rows(down & feeds, store.min_kw[0].clip(min=0), [(1.0, fed), (-1.0, self._feed_less)], np.inf)
        for one_way in self.held[:2]:
            self._rows(self._both != ABSENT, 0.0, one_way, np.inf)

    def _add_state(self) -> None:
        store, keep = self._store, self._store.keep[0]
        self._limited = np.isfinite(store.low_kwh[0]) | np.isfinite(store.high_kwh[0])
        for step in reversed(range(len(keep) - 1)):
            self._limited[step] |= self._limited[step + 1] and keep[step + 1] > 0
        self._inflow_kwh = store.inflow_kwh[0].copy()
        self._inflow_kwh[0] += keep[0] * store.initial_kwh[0]
        self._taken: list[Term] = [(-store.per_kw_drawn[0], self.drawn), (store.per_kw_fed[0], self.fed)]
        self._state = self._states()
        self._rows(self._limited, self._inflow_kwh, self._change(self._state) + self._taken, self._inflow_kwh)
        self._add_turns()

    def _add_turns(self) -> None:
        """A store that draws does not feed in that step, so each alone must fit between its limits."""
        store, keep, inflow = self._store, self._store.keep[0], self._inflow_kwh
        two_way = self._limited & (self.drawn != ABSENT) & (self.fed != ABSENT)
        for sign, limit, (per_kw, power) in (
            (1.0, store.high_kwh[0], self._taken[0]),
            (-1.0, store.low_kwh[0], self._taken[1]),
        ):
            at_rest = keep * np.where(keep > 0, np.append(0.0, limit[:-1]), 0) + inflow
            most = np.maximum(sign * limit, sign * at_rest) - sign * inflow
            terms: list[Term] = [(sign * keep, earlier(self._state)), (-sign * per_kw, power)]
            self._rows(two_way & np.isfinite(most), -np.inf, terms, most)

    def _states(self) -> IntArray:
        return self._columns_in(self._limited, self._store.low_kwh[0], self._store.high_kwh[0])

    def _change(self, state: IntArray) -> list[Term]:
        return [(1.0, state), (-self._store.keep[0], earlier(state))]

    def _swings(self) -> tuple[list[Term], list[Term]]:
        """What full activation takes from the store in a step, and what it adds."""
        drawn, fed = self._store.per_kw_drawn[0], self._store.per_kw_fed[0]
        # The solver would not feed less before it draws more, so a real plan counts the larger gain for both.
        gain = np.where(self.fed != ABSENT, np.maximum(drawn, fed), drawn) if self._commitment else drawn
        return (
            [(drawn, self._draw_less), (fed, self._feed_more)],
            [(fed, self._feed_less), (gain, self._draw_more)],
        )

    def keep_firm(self, blocks: Sequence[slice], lead_steps: int) -> IntArray:
        """Keep the emptiest and the fullest state within the limits. Returns the blocks' binaries."""
        limited, inflow, steps = self._limited, self._inflow_kwh, np.arange(len(self._limited))
        holds = np.array([self._reserves[block].any() and limited.any() for block in blocks])
        if not holds.any():
            return np.empty(0, np.int64)
        frozen = self._columns_in(holds, float(bool(self._commitment)), 1.0)
        most_in, most_out = (
            self._store.per_kw_drawn[0] * self._draw_kw,
            self._store.per_kw_fed[0] * self._feed_kw,
        )
        for sign, swing, recovery in zip((1.0, -1.0), self._swings(), (most_in, most_out), strict=True):
            worst, reach = self._states(), most_in + most_out
            change = _times(sign, self._change(worst))
            self._rows(limited, -np.inf, [(sign, worst), (-sign, self._state)], 0.0)
            self._rows(limited, -np.inf, change, sign * inflow + recovery)
            for block, switch in zip(blocks, frozen, strict=True):
                window = (steps >= block.start) & (steps < block.stop + lead_steps) & (switch != ABSENT)
                forced = [*change, *_times(sign, self._taken), *swing, (reach, np.full(len(steps), switch))]
                self._rows(window & limited, -np.inf, forced, sign * inflow + reach)
        switches = np.repeat(frozen, [block.stop - block.start for block in blocks])
        reserve = [term for terms in self.held[:2] for term in terms[:2]]
        self._rows(self._reserves, -np.inf, [*reserve, (-self._draw_kw - self._feed_kw, switches)], 0.0)
        chosen: IntArray = frozen[holds]
        return chosen

    def keep_room(self, hold_steps: int) -> None:
        """The managed rule without its recharging: room for full activation over so many steps."""
        store = self._store
        for sign, swing, limit in zip(
            (1.0, -1.0), self._swings(), (store.low_kwh, store.high_kwh), strict=True
        ):
            terms: list[Term] = [(-sign, self._state)]
            kept = np.ones(store.step_count)
            for back in range(min(hold_steps, store.step_count)):
                terms += [(kept * np.roll(per_kw, back), earlier(power, back)) for per_kw, power in swing]
                kept = kept * np.roll(store.keep[0], back)
            self._rows(np.isfinite(limit[0]), -np.inf, terms, -sign * limit[0])


def _at(steps: BoolArray, values: Values) -> Values:
    return values[steps] if isinstance(values, np.ndarray) else values


def _times(factor: float, terms: list[Term]) -> list[Term]:
    return [(factor * values, columns) for values, columns in terms]


def values_of(solution: FloatArray, terms: list[Term]) -> FloatArray:
    """The sum of the terms in each step."""
    total: FloatArray = np.sum(
        [factor * np.where(columns == ABSENT, 0, solution[columns]) for factor, columns in terms], axis=0
    )
    return total
