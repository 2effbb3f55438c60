"""A site agent's side of the negotiation: that of one device, except for a simulation's results."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.group import Outlook
from firmflex.market.settlement import FUEL_AND_WEAR, cents
from firmflex.protocols import messages as m
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.messages import Address
from firmflex.sites.accounts import device_cents
from firmflex.sites.meter import SiteMeter
from firmflex.sites.site import SitePlan


class SiteSide(DeviceSide):
    """Aggregators see one meter. Only the recorder learns what each device did.

    `day_ahead_eur_per_mwh` are the prices paid over the horizon, by which the site's money is shared out.
    """

    def __init__(
        self,
        plan: Callable[[Outlook], SitePlan],
        meter: SiteMeter,
        day_ahead_eur_per_mwh: FloatArray,
        aggregators: Collection[Address],
        recorder: Address | None = None,
        balancing_groups: Sequence[str] = (),
    ) -> None:
        super().__init__(
            lambda outlook: meter.start(plan(outlook), outlook),
            meter,
            aggregators,
            recorder,
            balancing_groups,
        )
        self._meter, self._day_ahead = meter, day_ahead_eur_per_mwh

    def _report(self, sender: Address, request: m.ReportRequest) -> m.Report:
        whole, day, site = super()._report(sender, request), request.day, self._meter.group
        columns = site.columns(day)
        schedule_kw, done_kw = site.plan.electric_kw[:, columns], self._meter.dispatch_kw[:, columns]
        dispatch_kw = done_kw * site.plan.site.metered[:, None]
        reserved = {product: np.zeros_like(dispatch_kw) for product in whole.reserved_kw}
        for key, hold in site.ledger.holds.items():
            if hold.confirmed and key.start in day:
                window = slice(key.start - day.start, hold.steps.stop - day.start)
                reserved[key.product][:, window] += site.unit_shares_kw(key)
        paid = {item: amount for item, (amount,) in whole.cents.items() if item != FUEL_AND_WEAR}
        money = device_cents(paid, schedule_kw, dispatch_kw, reserved, self._day_ahead[columns])
        money[FUEL_AND_WEAR] = -cents(site.unit_fuel_and_wear_eur(day, done_kw))
        return m.Report(
            schedule_kw, dispatch_kw, reserved, {item: own.tolist() for item, own in money.items()}
        )
