"""All the sites of a scenario, planned feeder by feeder."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.errors import InputError, Problem, refuse
from firmflex.sites.building import SiteBuilder
from firmflex.sites.description import SITE_KEYS, SiteTerms, over_steps, place_of, site_rows
from firmflex.sites.planning import plan_sites
from firmflex.sites.site import SitePlan
from firmflex.sites.solve import Effort, Solver
from firmflex.timeline import Horizon


class Portfolio:
    """Sites are numbered in the order of `rows`, which gives each one's devices."""

    def __init__(
        self,
        devices: Sequence[Device],
        sites: Sequence[SiteTerms],
        feeders: Sequence[SiteTerms],
        series: Mapping[str, FloatArray],
        horizon: Horizon,
    ) -> None:
        self.rows, self._series, self._horizon = site_rows(devices), series, horizon
        self._devices = [[devices[row] for row in rows] for rows in self.rows]
        self._feeders, declared = {one.id: one for one in feeders}, {one.id: one for one in sites}
        self._terms = [
            declared.get(first.site) or SiteTerms(first.site or first.id, place=first.place)
            for first, *_ in self._devices
        ]
        self._plans: dict[tuple[int, bytes], SitePlan] = {}
        refuse(self._loose_ends(declared))

    def _loose_ends(self, declared: Mapping[str, SiteTerms]) -> Iterator[Problem]:
        """A misspelt name would otherwise take a device or a site out from behind its limits."""
        used = {devices[0].site: devices[0] for devices in self._devices if devices[0].site}
        for name in [name for name in used if name not in declared] if declared else ():
            cause = f"the site {name!r} is not among the sites"
            yield Problem(place_of("device", used[name]), cause, "Correct the name, or list it under sites")
        for site in declared.values():
            place = place_of("site", site)
            if site.id not in used:
                yield Problem(place, "no device is at this site", "Give its devices this site, or remove it")
            if site.feeder and site.feeder not in self._feeders:
                yield Problem(place, f"the feeder {site.feeder!r} is unknown", "List it under feeders")
            if site.solver not in list(Solver):
                yield Problem(place, f"the solver {site.solver!r} is unknown", f"Use {' or '.join(Solver)}")
        fed = {site.feeder for site in declared.values()}
        for feeder in (feeder for feeder in self._feeders.values() if feeder.id not in fed):
            yield Problem(place_of("feeder", feeder), "no site is on it", "Give its sites this feeder")

    def plans(
        self, day_ahead_eur_per_mwh: FloatArray, numbers: Collection[int] | None = None
    ) -> list[SitePlan]:
        """The plans of some sites, or of all. One `InputError` names every one that is impossible."""
        numbers = range(len(self.rows)) if numbers is None else numbers
        prices, problems, failed = day_ahead_eur_per_mwh.tobytes(), list[Problem](), set[int]()
        builder = SiteBuilder(self._series, self._horizon, day_ahead_eur_per_mwh)
        for number in numbers:
            if (number, prices) in self._plans or number in failed:
                continue
            together = [number]
            if feeder := self._terms[number].feeder:
                together = [other for other, terms in enumerate(self._terms) if terms.feeder == feeder]
            try:
                planned = zip(together, self._plan(together, builder), strict=True)
                self._plans |= {(other, prices): plan for other, plan in planned}
            except InputError as error:
                problems += error.problems
                failed.update(together)
        refuse(problems)
        return [self._plans[number, prices] for number in numbers]

    def _plan(self, numbers: list[int], builder: SiteBuilder) -> list[SitePlan]:
        terms = [self._terms[number] for number in numbers]
        built = [builder.site(self._terms[number], self._devices[number]) for number in numbers]
        feeder = builder.feeder(self._feeders[terms[0].feeder]) if terms[0].feeder else None
        limits_s = (over_steps(SITE_KEYS, one.values, self._series, 1)["time_limit_s"][0] for one in terms)
        solver = Solver.PYOMO if any(one.solver == Solver.PYOMO for one in terms) else Solver.SEARCH
        effort = Effort(solver, float(sum(limits_s)))
        plans = plan_sites([site for site, _ in built], builder.when, feeder, effort)
        for plan, (site, warnings) in zip(plans, built, strict=True):
            plan.warnings.extend(warnings)
            plan.warnings.extend(
                f"{unit.id}: no check has accepted this black box's plan, so {site.id} offers no reserve"
                for unit in site.units
                if unit.runs and not unit.runs.sure
            )
        return plans
