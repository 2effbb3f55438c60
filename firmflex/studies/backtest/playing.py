"""Play a long scenario window by window, and keep only its sums."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import expected_and_true
from firmflex.containers.layout import DEVICES_PER_ARRAY_AGENT
from firmflex.containers.memory import play_in_memory
from firmflex.devices.fleet import Fleet
from firmflex.devices.stores import Stores
from firmflex.market.settlement import FUEL_AND_WEAR
from firmflex.outcome import Outcome
from firmflex.scenario import Scenario
from firmflex.studies.backtest.complaints import gathered
from firmflex.studies.backtest.no_control import spot_eur, traded_eur, uncontrolled_kw
from firmflex.studies.backtest.windows import own_plan_states_kwh, part_of, resumed, windows
from firmflex.timeline import MWH_PER_KW_STEP, Horizon


@dataclass(slots=True)
class Sums:
    """Money by item, for each device and the aggregator. `taken_kwh` is what feeding took from a store."""

    taken_kwh: FloatArray
    state_kwh: FloatArray
    device_eur: dict[str, FloatArray] = field(default_factory=dict)
    aggregator_eur: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    window_eur: dict[date, float] = field(default_factory=dict)
    requested_mwh: float = 0.0
    shortfall_mwh: float = 0.0
    beyond_limits_kwh: float = 0.0
    warnings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, devices: int) -> "Sums":
        return cls(np.zeros(devices), np.zeros(devices))

    @property
    def profit_eur(self) -> float:
        return sum(self.window_eur.values())

    def add_money(self, day: date, devices: dict[str, FloatArray], aggregator: dict[str, float]) -> None:
        for item, amounts in devices.items():
            self.device_eur[item] = self.device_eur.get(item, 0.0) + amounts
        for item, amount in aggregator.items():
            self.aggregator_eur[item] += amount
        self.window_eur[day] = float(sum(map(np.sum, devices.values())) + sum(aggregator.values()))

    def add_power(self, stores: Stores, power_kw: FloatArray) -> None:
        played = _first_steps(stores, power_kw.shape[1])
        self.taken_kwh += (power_kw.clip(min=0) * played.per_kw_fed).sum(axis=1)


def _first_steps(stores: Stores, steps: int) -> Stores:
    return Stores(stores.table[:, :, :steps], stores.initial_kwh)


def _in_windows(scenario: Scenario, days: int, sums: Sums) -> Iterator[tuple[Scenario, Horizon]]:
    """Each window and the days of it to play. It starts from the states that the caller left in `sums`."""
    state_kwh: dict[int, float] = {}
    for played, planned in windows(scenario.horizon, days):
        yield (window := resumed(part_of(scenario, planned), state_kwh)), played
        state_kwh = dict(enumerate(sums.state_kwh.tolist())) | own_plan_states_kwh(window, len(played.steps))


def play_pool(scenario: Scenario, window_days: int) -> Sums:
    """Through the agents of `run`, each of which speaks for many devices."""
    scenario = replace(scenario, devices_per_agent=DEVICES_PER_ARRAY_AGENT, agents_per_sub_aggregator=None)
    sums = Sums.blank(len(scenario.devices))
    with gathered() as complaints:
        for window, played in _in_windows(scenario, window_days, sums):
            # The markets stop a day early, but keep the prices of that day for the devices to plan with.
            outcome, states = asyncio.run(play_in_memory(window, replace(window, horizon=played)))
            sums.state_kwh = np.concatenate(states)
            _add_outcome(sums, outcome, _true_fleet(window).stores)
    sums.warnings = {line: line for line in complaints.lines} | sums.warnings
    return sums


def _true_fleet(window: Scenario) -> Fleet:
    expected, true = expected_and_true(window, window.devices)
    return expected if true is None else replace(expected, stores=true)


def _add_outcome(sums: Sums, outcome: Outcome, stores: Stores) -> None:
    delivery = outcome.delivery
    assert delivery is not None
    sums.add_money(
        outcome.horizon.first_day,
        {item: cents / 100 for item, cents in delivery.device_cents.items()},
        {item: cents / 100 for item, cents in delivery.aggregator_cents.items()},
    )
    sums.add_power(stores, delivery.dispatch_kw)
    sums.requested_mwh += sum(abs(call.requested_kw) for call in delivery.activations) * MWH_PER_KW_STEP
    sums.shortfall_mwh += sum(call.shortfall_kw for call in delivery.activations) * MWH_PER_KW_STEP
    # Devices that ran by the second have measured this, since a step's mean power does not tell it.
    if (beyond_kwh := outcome.figures.get("most_beyond_limits_kwh")) is None:
        beyond_kwh = _first_steps(stores, len(outcome.horizon.steps)).excess(delivery.dispatch_kw).max()
    sums.beyond_limits_kwh = max(sums.beyond_limits_kwh, float(beyond_kwh))
    for warning in outcome.warnings:
        # A warning starts with what it is about. Once for each is enough in a year.
        sums.warnings.setdefault(warning.partition(": ")[0], warning)


def play_no_control(scenario: Scenario, window_days: int) -> Sums:
    """Devices get the day-ahead price, and the aggregator bears what trading in ticks costs."""
    sums, usual_kwh = Sums.blank(len(scenario.devices)), None
    for window, played in _in_windows(scenario, window_days, sums):
        fleet = _true_fleet(window)
        usual_kwh = fleet.stores.initial_kwh if usual_kwh is None else usual_kwh
        power_kw = uncontrolled_kw(fleet, usual_kwh)[:, : len(played.steps)]
        income, cost = spot_eur(fleet.stores, window.day_ahead_eur_per_mwh, power_kw)
        own = traded_eur(window, played.steps, power_kw.sum(axis=0))
        own["day_ahead"] -= float(income.sum())
        sums.add_money(played.first_day, {"day_ahead": income, FUEL_AND_WEAR: -cost}, own)
        sums.add_power(fleet.stores, power_kw)
        sums.state_kwh = _first_steps(fleet.stores, len(played.steps)).states_kwh(power_kw)[:, -1]
    return sums
