"""One day with every price known, as the central optimum sees it."""

from dataclasses import dataclass

import numpy as np

from firmflex.aggregation.joint import plan_jointly
from firmflex.aggregation.size import Size
from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.fleet import Fleet, build_fleet
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.flexibility.planning.stages import ROUGH
from firmflex.flexibility.planning.terms import WAYS, Prospect, Prospects, ReservePrices, Wishes
from firmflex.market.calendar import blocks
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.tenders import marginal_price
from firmflex.scenario import Scenario
from firmflex.studies.backtest.device_programme import Commitment
from firmflex.timeline import STEP_MINUTES

# The pool's planning settles its prices and its devices' blocks well within so many rounds.
ROUNDS = 120
# A stretch ends where a price has moved by this share of the usual one.
PRICE_MOVE = 0.6


class _KeenGroup(PlanningGroup):
    """Devices choose their blocks on stretches that follow the prices, where the pool's are of even length.

    Even ones blur a peak at a block's edge. That hardly costs the pool, but the bound would pay every device
    for such a peak, so devices must see it and compete it away.
    """

    def begin_plan(self, prospects: Prospects) -> None:
        super().begin_plan(prospects)
        assert self._draft is not None
        self._begins = self._draft[1].day.calendar[ROUGH]
        self._even, self._move = self._begins.copy(), PRICE_MOVE * prospects.usual_price

    def wishes(self, asked: ReservePrices) -> Wishes:
        prices, first = asked.settled.clip(min=0), 0
        for step in range(prices.shape[1]):
            moved = step - first >= 2 and abs(prices[:, step] - prices[:, first]).max() > self._move
            self._begins[step] = self._even[step] or moved
            first = step if self._begins[step] else first
        return super().wishes(asked)


@dataclass(frozen=True, slots=True)
class Hindsight:
    """`lots` has every product and block that pays and that the fleet's power could fill, with its sizes."""

    fleet: Fleet
    outlook: Outlook
    blocks: list[range]
    lots: dict[Prospect, Size]

    @classmethod
    def of(cls, scenario: Scenario) -> "Hindsight":
        horizon, day = scenario.horizon, scenario.horizon.first_day
        fleet, lots = build_fleet(scenario.devices, scenario.series, horizon), {}
        span_kw = (fleet.stores.max_kw - fleet.stores.min_kw).sum(axis=0)
        for name, market in scenario.markets.items():
            direction, hold_steps = PRODUCT_KINDS[name].direction, (market.hold_minutes or 0) // STEP_MINUTES
            for block, steps in enumerate(blocks(horizon, day)):
                size = Size(market.min_bid_kw, market.bid_step_kw, span_kw[horizon.columns(steps)].min())
                if (price := marginal_price(market, horizon, day, block)) > 0 and size.fit(size.max_kw):
                    lots[Prospect(name, direction, steps, price, hold_steps)] = size
        outlook = Outlook(horizon.steps.start, scenario.day_ahead_eur_per_mwh, 0.0, scenario.lead_steps)
        day_so_far = cls(fleet, outlook, blocks(horizon, day), lots)
        # A group stretches the limits that a device's own plan misses by a rounding error.
        day_so_far.group()
        return day_so_far

    @property
    def windows(self) -> list[slice]:
        first = self.outlook.first_step
        return [slice(block.start - first, block.stop - first) for block in self.blocks]

    @property
    def hold_steps(self) -> int:
        """The shortest hold time, or 0 where no market is managed."""
        return min((lot.hold_steps for lot in self.lots if lot.hold_steps), default=0)

    @property
    def best(self) -> Prospects:
        """The best-paid lot of each direction and block."""
        by_price = sorted(self.lots, key=lambda lot: lot.price)
        return Prospects(self.blocks, list({(lot.direction, lot.steps): lot for lot in by_price}.values()))

    @property
    def flat_prices(self) -> FloatArray:
        """Ways by steps."""
        best, prices = self.best, np.zeros((len(WAYS), self.fleet.stores.step_count))
        for lot in best.prospects:
            prices[best.cells(lot)] = lot.price
        return prices

    def group(self) -> PlanningGroup:
        return _KeenGroup(self.fleet.stores, self.outlook.first_step, self.outlook, self.fleet.own_plan_kw)

    def planned_jointly(self, *, whole_lots: bool) -> tuple[FloatArray, list[Commitment]]:
        """The step prices of the pool's own planning, and what its devices then mean to do."""
        group, best = self.group(), self.best
        group.begin_plan(best)
        rounds = plan_jointly(
            best, [self.lots[lot] if whole_lots else Size() for lot in best.prospects], ROUNDS
        )
        asked = next(rounds)
        try:
            while True:
                asked = rounds.send(group.wishes(asked))
        except StopIteration as end:
            prices: FloatArray = end.value
        group.adopt_plan(prices)
        holding: BoolArray = np.zeros((len(group), len(group.steps)), bool)
        for hold in group.ledger.holds.values():
            holding[:, group.columns(hold.steps)] |= hold.share_kw.any(axis=1, keepdims=True)
        feeding = group.schedule_kw(group.steps) > 0.01 * self.fleet.stores.max_kw
        return prices, [Commitment(*rows) for rows in zip(holding, feeding, strict=True)]
