from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.aggregation.book import Mix, OfferBook
from firmflex.aggregation.joint import plan_jointly
from firmflex.aggregation.size import Size
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import HoldKey
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.flexibility.planning.terms import Prospect, Prospects
from firmflex.market.calendar import blocks
from firmflex.market.products import PRODUCT_KINDS
from firmflex.timeline import Horizon
from tests.fleets import AUTUMN, DAY, SPRING, battery, car, random_devices, random_prices
from tests.flexibility.test_group import RESERVE, activation_of, deliver


def planning_group(devices, prices=50.0, horizon=DAY, series=None, lead_steps=2, hold_steps=0):
    fleet = build_fleet(devices, series or {}, horizon)
    prices = np.broadcast_to(prices, len(horizon.steps))
    outlook = Outlook(horizon.steps.start, prices, 5.0, lead_steps, hold_steps)
    return PlanningGroup(fleet.stores, horizon.steps.start, outlook, fleet.own_plan_kw)


def plan(group, windows, prices, holds=None, rounds=12):
    """`prices` has, for each product, a price for each block."""
    prospects = [
        Prospect(
            product, PRODUCT_KINDS[product].direction, steps, float(price), (holds or {}).get(product, 0)
        )
        for product, by_block in prices.items()
        for steps, price in zip(windows, by_block, strict=True)
        if price
    ]
    group.begin_plan(Prospects(windows, prospects))
    pool = plan_jointly(Prospects(windows, prospects), [Size()] * len(prospects), rounds)
    asked = next(pool)
    try:
        while True:
            asked = pool.send(group.wishes(asked))
    except StopIteration as end:
        return group.adopt_plan(end.value).displaced_eur


def sell_all(group, product, steps, hold_steps=0, rows=1.0):
    """Every device sells all that it meant to and all that it offers on top."""
    direction, key = PRODUCT_KINDS[product].direction, HoldKey("buyer", product, steps.start)
    envelopes, meant_kw = group.planned_offer(
        product, direction, steps, hold_steps, np.full(len(steps), 50.0)
    )
    book = OfferBook(envelopes)
    book.prepare(Mix())
    share_kw = (book.shares_kw(np.full(len(steps), np.inf)) + (0 if meant_kw is None else meant_kw)) * rows
    assert not group.hold(key, direction, steps, share_kw).any()
    group.confirm(key, share_kw)
    return share_kw


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    horizon=st.sampled_from([DAY, SPRING, AUTUMN, Horizon(DAY.first_day, 2), Horizon(DAY.first_day, 3)]),
    hold_steps=st.lists(st.sampled_from([0, 1, 4]), min_size=5, max_size=5),
    pattern=st.sampled_from(["up", "down", "both", "random"]),
    lead_steps=st.sampled_from([0, 2, 5]),
    jointly=st.booleans(),
)
def test_no_activation_of_planned_firm_or_managed_reserve_breaks_a_limit(
    seed, horizon, hold_steps, pattern, lead_steps, jointly
):
    random = np.random.default_rng(seed)
    devices, series = random_devices(random, horizon, 12)
    group = planning_group(devices, random_prices(random, horizon) / 4, horizon, series, lead_steps)
    holds, sold_kw = dict(zip(RESERVE, hold_steps, strict=True)), []

    def trade(day):
        """Pauses between the gates, where delivery goes on."""
        windows, steps = blocks(horizon, day), horizon.steps_of(day)
        if jointly:
            plan(group, windows, {name: random.uniform(1, 60, 6) for name in RESERVE[:3]}, holds, rounds=4)
        for lot in random.permutation(30)[:16]:
            yield
            product, rows = RESERVE[lot // 6], random.choice([0, 0.5, 1, 1], (len(group), 1))
            sold_kw.append(sell_all(group, product, windows[lot % 6], holds[product], rows).sum())
        yield from range(4)
        group.finish_plan(steps)
        yield from range(4)
        if seed % 2:
            prices = random_prices(random, horizon)
            group.replan(steps, Outlook(horizon.steps.start, prices, 5.0, lead_steps), binding=True)

    list(trade(horizon.first_day))
    later = chain.from_iterable(chain(range(28), trade(day), range(44)) for day in horizon.days[1:])
    power_kw = deliver(group, activation_of(random, pattern), lambda step: next(later, None))
    stores = build_fleet(devices, series, horizon).stores
    assert sum(sold_kw) > 0
    assert stores.excess(group.schedule_kw(horizon.steps)).max() < 1e-6
    assert stores.excess(power_kw).max() < 1e-6


def test_idle_battery_fills_up_for_a_well_paid_block_and_names_what_that_costs():
    group, windows = planning_group([battery(efficiency=0.9)]), blocks(DAY, DAY.first_day)
    displaced_eur = plan(group, windows, {"afrr_pos": [0, 0, 100, 0, 0, 0]}, rounds=60)
    share_kw = sell_all(group, "afrr_pos", windows[2])
    group.finish_plan(DAY.steps)
    states_kwh = group.stores.states_kwh(group.schedule_kw(DAY.steps))[0]
    # It charges within the block, since not charging is reserve without losses.
    assert states_kwh[47] > 0.99 * 20
    assert share_kw.min() >= 20 / 0.9 / 4 * 0.99
    given_up_eur = -(group.schedule_kw(DAY.steps) * 50).sum() / 4000
    assert 0 < given_up_eur <= displaced_eur[0] + 1e-9 < 1.2 * given_up_eur


def test_device_returns_to_its_spot_plan_when_nothing_is_sold():
    prices = np.repeat([20.0, 90.0], 48)
    group = planning_group([battery(efficiency=0.9)], prices)
    spot_kw = group.schedule_kw(DAY.steps)
    plan(group, blocks(DAY, DAY.first_day), {"afrr_neg": [300] * 6})
    assert (group.schedule_kw(DAY.steps) * prices).sum() < (spot_kw * prices).sum() - 1
    group.finish_plan(DAY.steps)
    assert group.schedule_kw(DAY.steps) == pytest.approx(spot_kw)


def test_own_plan_is_kept_and_still_holds_reserve():
    group, windows = planning_group([battery(schedule_kw=0)]), blocks(DAY, DAY.first_day)
    plan(group, windows, {"afrr_pos": [0, 100, 0, 0, 0, 0]})
    assert sell_all(group, "afrr_pos", windows[1]).sum() * 0.25 == pytest.approx(10, rel=1e-3)
    group.finish_plan(DAY.steps)
    assert not group.schedule_kw(DAY.steps).any()


def test_intention_keeps_a_worse_product_from_taking_its_room():
    group, windows = planning_group([battery()]), blocks(DAY, DAY.first_day)
    plan(group, windows, {"mfrr_pos": [0, 100, 0, 0, 0, 0]})
    assert sell_all(group, "afrr_pos", windows[1]).mean() < 0.1
    assert sell_all(group, "mfrr_pos", windows[1]).mean() > 4.9


@pytest.mark.parametrize("jointly", [False, True])
def test_firm_share_in_a_managed_market_also_leaves_room_for_the_hold_time(jointly):
    # The car's plan nearly fills it just after the lead time, which the last hours of the block still reach.
    prices = np.where(np.arange(96) == 18, 10.0, 50.0)
    group = planning_group([car(0, 19, soc=0.5, target_soc=0.9, power_kw=100)], prices, hold_steps=8)
    windows = blocks(DAY, DAY.first_day)
    if jointly:
        plan(group, windows, {"afrr_neg": [50, 0, 0, 0, 0, 0]}, {"afrr_neg": 8})
    # The part of the block that lies within two hours of that step.
    called_kw = np.zeros((1, 96))
    called_kw[:, 11:16] = sell_all(group, "afrr_neg", windows[0], hold_steps=8)[:, 11:]
    group.finish_plan(DAY.steps)
    assert called_kw.any()
    assert group.stores.excess(group.schedule_kw(DAY.steps) - called_kw).max() < 1e-6
