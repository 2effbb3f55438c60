"""A site's one meter, in front of the connector of its units."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.connector import Connector, Measurement
from firmflex.flexibility.group import Outlook
from firmflex.sites.group import SiteGroup
from firmflex.sites.site import SitePlan


class SiteMeter:
    """`units` reports a power for each unit, and their states followed by the heat stored.

    `dispatch_kw` keeps what each unit did, and is the schedule until then.
    """

    group: SiteGroup
    dispatch_kw: FloatArray

    def __init__(self, units: Connector, first_step: int) -> None:
        self._units, self._first_step = units, first_step

    def start(self, plan: SitePlan, outlook: Outlook) -> SiteGroup:
        self.group, self.dispatch_kw = SiteGroup(plan, self._first_step, outlook), plan.power_kw.copy()
        return self.group

    def read(self, step: int) -> Measurement | None:
        if (measured := self._units.read(step)) is None:
            return None
        if step > self._first_step:
            self.dispatch_kw[:, step - 1 - self._first_step] = measured.power_kw
        return Measurement(measured.state_kwh, np.array([self.group.plan.site.metered @ measured.power_kw]))

    def apply(self, step: int, power_kw: FloatArray) -> None:
        """The group has already split this power, which it worked out, between the units."""
        self._units.apply(step, self.group.unit_setpoints_kw)
