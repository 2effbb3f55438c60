"""Single devices and sites side by side, for whoever assembles a product in one process."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import Envelopes
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.ledger import HoldKey
from firmflex.sites.group import SiteGroup


class Beside:
    """A row for each single device, then one for each site."""

    def __init__(self, singles: Flexibility, sites: Sequence[SiteGroup] = ()) -> None:
        self._singles, self._sites = singles, sites
        self._groups = [group for group in (singles, *sites) if len(group)]

    def __len__(self) -> int:
        return len(self._singles) + len(self._sites)

    def envelopes(self, direction: Direction, steps: range, energy_price: FloatArray) -> Envelopes:
        parts = [group.envelopes(direction, steps, energy_price) for group in self._groups]
        return parts[0] if len(parts) == 1 else Envelopes.stack(parts, len(steps))

    def hold(self, key: HoldKey, direction: Direction, steps: range, share_kw: FloatArray) -> BoolArray:
        shares = np.split(share_kw, list(accumulate(map(len, self._groups[:-1]))))
        pairs = zip(self._groups, shares, strict=True)
        return np.concatenate([group.hold(key, direction, steps, own_kw) for group, own_kw in pairs])

    def release(self, key: HoldKey) -> None:
        for group in self._groups:
            group.release(key)

    def device_schedules_kw(self) -> FloatArray:
        """A row for each device."""
        singles_kw = self._singles.schedule_kw(self._singles.steps)
        return np.concatenate([singles_kw, *(site.plan.electric_kw for site in self._sites)])

    def device_shares_kw(self, key: HoldKey, steps: range, shares_kw: FloatArray) -> FloatArray:
        """Shares over the horizon, which the rows hold under this key, with a row for each device."""
        rows = [shares_kw[: len(self._singles)]]
        for site, share_kw in zip(self._sites, shares_kw[len(self._singles) :], strict=True):
            rows.append(np.zeros_like(site.plan.power_kw))
            if share_kw.any():
                site.confirm(key, share_kw[None, site.columns(steps)])
                rows[-1][:, site.columns(steps)] = site.unit_shares_kw(key)
        return np.concatenate(rows)
