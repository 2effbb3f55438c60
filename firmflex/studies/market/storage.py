"""Pumped storage plants as one participant."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.market import storage_bids as bids
from firmflex.studies.market.rules import PRICE_CAP, TINY_MW
from firmflex.studies.market.system import Storages
from firmflex.studies.market.trading import NO_OFFERS, Books, Market, Offers
from firmflex.timeline import STEP_HOURS

KIND = "pumped storage"
TOTALS = ("energy_mwh", "spot_eur", "reserve_eur", "cost_eur")


class StoragePlants:
    """Each starts half full. Its thresholds on the forward curve are its limit prices."""

    def __init__(self, storages: Storages, forward_curve: FloatArray) -> None:
        self._storages, self._units, self._forward_curve = storages, bids.as_rows(storages), forward_curve
        self.content_mwh = (storages.min_mwh + storages.max_mwh) / 2
        self._none = np.zeros(len(storages))
        self._held_mw = {True: self._none, False: self._none}
        self._energy_price = {True: self._none, False: self._none}
        self._power_mw, self._block_end = self._none, 0
        self._dispatch_mw = np.zeros(len(forward_curve))
        self._totals = {name: np.zeros(len(storages)) for name in TOTALS}

    def offers(self, market: Market, steps: range) -> Offers:
        if market is Market.SPOT:
            return self._spot_offers(steps.start)
        if market in (Market.RESERVE_POS, Market.RESERVE_NEG):
            return self._reserve_offers(steps, market is Market.RESERVE_POS)
        if market is Market.HEAT:
            return NO_OFFERS
        return Offers(self._held_mw[market is Market.CALL_POS], self._energy_price[market is Market.CALL_POS])

    def award(self, market: Market, awarded_mw: FloatArray, price: FloatArray) -> None:
        if market is Market.SPOT:
            self._power_mw = awarded_mw[::2] + awarded_mw[1::2]
            self._totals["spot_eur"] += STEP_HOURS * self._power_mw * price[::2]
        elif market in (Market.RESERVE_POS, Market.RESERVE_NEG):
            self._held_mw[market is Market.RESERVE_POS] = awarded_mw
            self._totals["reserve_eur"] += awarded_mw * price
        elif market is not Market.HEAT:
            self._power_mw = self._power_mw + (awarded_mw if market is Market.CALL_POS else -awarded_mw)
            self._totals["reserve_eur"] += STEP_HOURS * awarded_mw * price

    def close(self, step: int, counts: bool) -> None:
        units = self._storages
        fed_mwh, drawn_mwh = (STEP_HOURS * np.maximum(sign * self._power_mw, 0) for sign in (1, -1))
        change_mwh = drawn_mwh * units.pump_efficiency - fed_mwh / units.turbine_efficiency
        # Inflow that finds no room spills.
        self.content_mwh = np.minimum(
            self.content_mwh + change_mwh + STEP_HOURS * units.inflow_mw, units.max_mwh
        )
        self._dispatch_mw[step] = self._power_mw.sum()
        self._totals["energy_mwh"] += fed_mwh
        self._totals["cost_eur"] += fed_mwh * units.turbine_eur_per_mwh + drawn_mwh * units.pump_eur_per_mwh

    def books(self) -> Books:
        return Books({KIND: self._dispatch_mw}, self._totals)

    def _spot_offers(self, step: int) -> Offers:
        """A purchase and a sale for each unit. The purchase's limit is lower, so at most one wins."""
        hours, held = max(self._block_end - step, 0) * STEP_HOURS, self._held_mw
        ahead = self._forward_curve[step:]
        plans = bids.spot_plans(self._units, self.content_mwh, held[True], held[False], hours, ahead)
        power_mw = plans[:, :2] * (plans[:, 3:4] < bids.NEVER)
        power_mw[:, 0] *= -1
        return Offers(power_mw.ravel(), np.minimum(np.maximum(plans[:, 2:4], -PRICE_CAP), PRICE_CAP).ravel())

    def _reserve_offers(self, block: range, upward: bool) -> Offers:
        """Capacity costs the spot profit that it displaces, and energy the price of the block's trades."""
        self._block_end, ahead, none = block.stop, self._forward_curve[block.start :], self._none
        offered_mw = bids.reserve_mw(self._units, self.content_mwh, len(block) * STEP_HOURS, upward)
        free = bids.trial_runs(self._units, self.content_mwh, none, none, len(block), ahead)
        pos_mw, neg_mw = (offered_mw, none) if upward else (none, offered_mw)
        holding = bids.trial_runs(self._units, self.content_mwh, pos_mw, neg_mw, len(block), ahead)
        planned = np.nan_to_num(free[:, 2 if upward else 1], nan=float(ahead[: len(block)].mean()))
        self._energy_price[upward] = planned if upward else -planned
        return Offers(offered_mw, np.maximum(free[:, 0] - holding[:, 0], 0) / np.maximum(offered_mw, TINY_MW))
