"""The plans of sites, which are always firm, and what comes of calling them."""

from collections.abc import Iterator, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.simulated_site import SimulatedSite
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, ROOM, WEIGHT
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import HoldKey
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.sites.group import SiteGroup
from firmflex.sites.meter import SiteMeter
from firmflex.sites.replay import excess
from firmflex.sites.site import SitePlan

TOLERANCE = 1e-5


def site_plans(site: SiteGroup, windows: Sequence[range], outlook: Outlook) -> Plans:
    """For each window and direction, power that the site's meter can hold in all its steps together."""
    return Plans.of(_plans(site, windows, outlook))


def _plans(site: SiteGroup, windows: Sequence[range], outlook: Outlook) -> Iterator[Plan]:
    for steps in windows:
        for direction in (Direction.POS, Direction.NEG):
            columns = site.columns(steps)
            offer = site.envelopes(direction, steps, outlook.day_ahead_eur_per_mwh[columns])
            yield Plan(direction, columns.start, _even_kw(offer.table[0]), float(offer.price_eur_per_mwh[0]))


def _even_kw(envelope: FloatArray) -> FloatArray:
    """The caps, all cut by the one factor that makes them fit the room."""
    used = np.cumsum(envelope[WEIGHT] * envelope[CAP])
    fits = np.divide(envelope[ROOM], used, out=np.ones_like(used), where=used > envelope[ROOM])
    return np.asarray(envelope[CAP] * fits.min())


def breaks_a_limit(site: SitePlan, plan: Plan, outlook: Outlook) -> bool:
    """Call one plan in full and let the site recover. A share that the site refuses counts as broken."""
    meter = SiteMeter(SimulatedSite(site.site, outlook.first_step), outlook.first_step)
    group = meter.start(site, outlook)
    steps = group.steps[plan.start : plan.start + len(plan.power_kw)]
    if group.hold(
        key := HoldKey("buyer", "plan", steps.start), plan.direction, steps, plan.power_kw[None]
    ).any():
        return True
    group.confirm(key, plan.power_kw[None])
    for step in range(group.steps.start, group.steps.stop + 1):
        if (measured := meter.read(step)) and step in group.steps:
            group.advance(step, measured.state_kwh)
            meter.apply(step, group.setpoint_kw(step, {key.buyer: {key.product: 1.0}}))
    return any(amounts.max() > TOLERANCE for amounts in excess(site.site, meter.dispatch_kw).values())
