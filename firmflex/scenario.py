"""Everything that a run starts from, checked and laid on the horizon's steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from firmflex.aggregation.backup import Backup
from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device, Session
from firmflex.flexibility.group import Outlook
from firmflex.market.calendar import on_the_eve
from firmflex.market.forecast import PriceForecast
from firmflex.market.rules import Rules
from firmflex.market.terms import ReserveMarket
from firmflex.sites.description import SiteTerms, site_by_site
from firmflex.sites.portfolio import Portfolio
from firmflex.timeline import STEP_MINUTES, Horizon


@dataclass(frozen=True, slots=True)
class Forecasts:
    """What bidders expect, where that differs from the outcome. `sessions` go by the car's id."""

    day_ahead: PriceForecast | None = None
    series: Mapping[str, FloatArray] = field(default_factory=dict)
    sessions: Mapping[str, tuple[Session, ...]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Scenario:
    """A fleet, its markets and the days to play. `load_scenario` makes one from a YAML file.

    Prices, series and sessions are the outcomes. `balancing_groups` gives a device's group by its id.
    `devices` is put in order: the single ones first, then those of each site.
    """

    horizon: Horizon
    day_ahead_eur_per_mwh: FloatArray
    devices: Sequence[Device]
    series: Mapping[str, FloatArray] = field(default_factory=dict)
    markets: Mapping[str, ReserveMarket] = field(default_factory=dict)
    recovery_lead_minutes: int = 30
    intraday_spread_eur_per_mwh: float = 5.0
    imbalance_spread_eur_per_mwh: float = 50.0
    joint_planning: bool = True
    planning_rounds: int | None = None
    aggregator_fee: float = 0.0
    backup: Backup = field(default_factory=Backup)
    devices_per_agent: int | None = None
    agents_per_sub_aggregator: int | None = None
    seed: int = 0
    title: str = "Scenario"
    model: str = "firm"
    intraday_eur_per_mwh: FloatArray | None = None
    intraday_auction_eur_per_mwh: FloatArray | None = None
    imbalance_eur_per_mwh: FloatArray | None = None
    rules: Rules = field(default_factory=Rules)
    forecasts: Forecasts = field(default_factory=Forecasts)
    balancing_groups: Mapping[str, str] = field(default_factory=dict)
    sites: Sequence[SiteTerms] = ()
    feeders: Sequence[SiteTerms] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "devices", site_by_site(self.devices))

    def without_sites(self) -> "Scenario":
        singles = [device for device in self.devices if not device.at_site]
        return replace(self, devices=singles, sites=(), feeders=())

    def portfolio(self) -> Portfolio:
        return Portfolio(self.devices, self.sites, self.feeders, self.series, self.horizon)

    @property
    def lead_steps(self) -> int:
        return self.recovery_lead_minutes // STEP_MINUTES

    def cleared_until(self, now: int) -> int:
        """The first step whose day-ahead price is not yet known in step `now`."""
        horizon, gate = self.horizon, self.rules.day_ahead_gate
        if self.forecasts.day_ahead is None:
            return horizon.steps.stop
        waiting = (day for day in horizon.days if on_the_eve(horizon, day, gate) > now)
        return next((horizon.step(day) for day in waiting), horizon.steps.stop)

    def outlook(self, cleared_until: int) -> Outlook:
        """What devices plan with while day-ahead prices are known up to this step."""
        first, prices = self.horizon.steps.start, self.day_ahead_eur_per_mwh
        if forecast := self.forecasts.day_ahead:
            prices = forecast.expected(prices, cleared_until - first)
        hold_steps = max((one.hold_minutes or 0 for one in self.markets.values()), default=0) // STEP_MINUTES
        return Outlook(first, prices, self.intraday_spread_eur_per_mwh, self.lead_steps, hold_steps)

    def likely_outlooks(self, day: range) -> tuple[list[Outlook], list[float]]:
        """The price scenarios at a day's gate with their probabilities, or none where prices are known."""
        if not (forecast := self.forecasts.day_ahead):
            return [], []
        known, outlook = day.start - self.horizon.steps.start, self.outlook(day.start)
        scenarios, weights = forecast.likely(self.day_ahead_eur_per_mwh, known, len(day), self.seed)
        return [replace(outlook, day_ahead_eur_per_mwh=prices) for prices in scenarios], weights.tolist()

    def market_as_seen(self, product: str, cleared_until: int) -> ReserveMarket:
        """A market with the energy price that bidders expect in place of the outcome."""
        market = self.markets[product]
        expected = market.expected_energy_price
        follows_day_ahead = np.array_equal(market.energy_price_eur_per_mwh, self.day_ahead_eur_per_mwh)
        if expected is None and follows_day_ahead:
            expected = self.outlook(cleared_until).day_ahead_eur_per_mwh
        return market if expected is None else replace(market, energy_price_eur_per_mwh=expected)

    def intraday_quotes(self, steps: range, *, auction: bool) -> tuple[FloatArray, float]:
        """The middle price and the spread: given prices as they are, or else day-ahead with the spread."""
        given, columns = self.intraday_eur_per_mwh, self.horizon.columns(steps)
        if auction and self.intraday_auction_eur_per_mwh is not None:
            given = self.intraday_auction_eur_per_mwh
        if given is None:
            return self.day_ahead_eur_per_mwh[columns], self.intraday_spread_eur_per_mwh
        return given[columns], 0.0
