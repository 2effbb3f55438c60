import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.aggregation.assemble import Method, assemble
from firmflex.aggregation.book import Mix, OfferBook, StepPrices
from firmflex.aggregation.size import Size
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.firmness import MANAGED
from firmflex.flexibility.ledger import HoldKey, Ledger
from firmflex.market.calendar import blocks
from firmflex.market.products import PRODUCT_KINDS
from firmflex.timeline import Horizon
from tests.fleets import AUTUMN, DAY, SPRING, battery, car, chp, group_of, random_devices, random_prices

RESERVE = [name for name, kind in PRODUCT_KINDS.items() if kind.reserve]
BLOCKS = blocks(DAY, DAY.first_day)


def offer(group, direction, steps, energy_price=50.0):
    return group.envelopes(direction, steps, np.full(len(steps), energy_price))


def largest_kw(group, direction, steps):
    return assemble(offer(group, direction, steps), Size(), Method.OPTIMAL, np.zeros(len(steps)))[0].power_kw


def sell(group, product, steps, share_kw):
    key = HoldKey("buyer", product, steps.start)
    share_kw = np.broadcast_to(share_kw, (len(group), len(steps))).astype(float)
    assert not group.hold(key, PRODUCT_KINDS[product].direction, steps, share_kw).any()
    group.confirm(key, share_kw)
    return key


def sell_to_the_edge(group, product, steps, random):
    """Some devices sell a corner of their envelope, which leaves no room at all."""
    book = OfferBook(offer(group, PRODUCT_KINDS[product].direction, steps))
    book.prepare(
        Mix((StepPrices(random.random(len(steps)), with_cost=False),), (random.choice([0, 0.5, 1]),))
    )
    share_kw = book.shares_kw(np.full(len(steps), np.inf)) * random.choice([0, 0.4, 1], (len(group), 1))
    earlier = group.ledger.holds.get(HoldKey("buyer", product, steps.start))
    sell(group, product, steps, share_kw + (earlier.share_kw if earlier else 0))


def deliver(group, activation, before_step=lambda step: None):
    """The setpoints, unclipped, when the devices follow them."""
    devices, setpoints = SimulatedDevices(group.stores, group.first_step), []
    for step in group.steps:
        group.advance(step, devices.read(step).state_kwh)
        setpoints.append(group.setpoint_kw(step, {"buyer": activation(step)}))
        devices.apply(step, setpoints[-1])
        before_step(step + 1)
    return np.array(setpoints).T


def activation_of(random, pattern):
    def shares(step):
        up, down = {"up": (1, 0), "down": (0, 1), "both": (1, 1), "random": random.choice([0, 0.5, 1], 2)}[
            pattern
        ]
        return {"fcr": up - down, "afrr_pos": up, "mfrr_pos": up, "afrr_neg": down, "mfrr_neg": down}

    return shares


@pytest.mark.parametrize("horizon", [DAY, SPRING, AUTUMN], ids=["ordinary", "23 hours", "25 hours"])
@settings(max_examples=30)
@given(
    seed=st.integers(0, 2**32),
    sales=st.lists(st.tuples(st.sampled_from(RESERVE), st.integers(0, 5)), min_size=2, max_size=14),
    pattern=st.sampled_from(["up", "down", "both", "random"]),
    lead_steps=st.sampled_from([0, 1, 2, 8]),
)
def test_no_activation_within_the_reservations_breaks_a_limit(horizon, seed, sales, pattern, lead_steps):
    random = np.random.default_rng(seed)
    devices, series = random_devices(random, horizon, 24)
    group = group_of(devices, random_prices(random, horizon), horizon, series, lead_steps)
    for product, block in sales:
        sell_to_the_edge(group, product, blocks(horizon, horizon.first_day)[block], random)
    power_kw = deliver(group, activation_of(random, pattern))
    assert build_fleet(devices, series, horizon).stores.excess(power_kw).max() < 1e-6


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), pattern=st.sampled_from(["up", "down", "random"]))
def test_sales_made_during_delivery_are_firm_from_the_true_state(seed, pattern):
    random, horizon = np.random.default_rng(seed), Horizon(DAY.first_day, 2)
    devices, series = random_devices(random, horizon, 24)
    group = group_of(devices, random_prices(random, horizon), horizon, series)
    windows = [steps for day in horizon.days for steps in blocks(horizon, day)]

    def sell_ahead(step):
        later = [steps for steps in windows if steps.start >= step]
        if later and random.random() < 0.3:
            sell_to_the_edge(
                group, random.choice(RESERVE), later[random.integers(min(len(later), 2))], random
            )

    power_kw = deliver(group, activation_of(random, pattern), sell_ahead)
    assert sum(hold.share_kw.sum() for hold in group.ledger.holds.values()) > 0
    assert build_fleet(devices, series, horizon).stores.excess(power_kw).max() < 1e-6


def test_battery_offers_its_energy_spread_over_the_block():
    group = group_of([battery(efficiency=0.9)])
    assert largest_kw(group, Direction.POS, BLOCKS[1]) == pytest.approx(10 * 0.9 / 4, rel=1e-3)
    assert largest_kw(group, Direction.NEG, BLOCKS[1]) == pytest.approx(10 / 0.9 / 4, rel=1e-3)
    assert largest_kw(group, Direction.BOTH, BLOCKS[1]) == pytest.approx(10 * 0.9 / 4, rel=1e-3)


def test_battery_that_must_end_the_day_as_it_began_offers_nothing_upward_in_the_last_block():
    assert largest_kw(group_of([battery()]), Direction.POS, BLOCKS[5]) == 0


def test_next_block_shares_the_room_but_the_one_after_has_recovered():
    group = group_of([battery()])
    sell(group, "afrr_pos", BLOCKS[0], 2)
    assert largest_kw(group, Direction.POS, BLOCKS[1]) == pytest.approx(0.5, rel=1e-3)
    assert largest_kw(group, Direction.POS, BLOCKS[2]) == pytest.approx(2.5, rel=1e-3)


def test_no_offer_takes_the_time_that_another_sale_needs_to_recover():
    group = group_of([battery()])
    sell(group, "afrr_pos", BLOCKS[0], 2.5)
    sell(group, "afrr_pos", BLOCKS[2], 2.5)
    assert not offer(group, Direction.NEG, BLOCKS[1]).table[:, CAP].any()


def test_ledger_refuses_what_another_buyer_holds_until_that_is_released():
    group = group_of([battery(), battery()])
    key = sell(group, "afrr_pos", BLOCKS[1], [[2.5], [1]])
    rival = (HoldKey("rival", "mfrr_pos", BLOCKS[1].start), Direction.POS, BLOCKS[1], np.ones((2, 16)))
    assert group.hold(*rival).tolist() == [True, False]
    assert group.ledger.holds[rival[0]].share_kw[:, 0].tolist() == [0, 1]
    group.release(key)
    assert not group.hold(*rival).any()


def test_only_the_buyer_activates_and_only_within_its_confirmed_share():
    group, step = group_of([battery()]), BLOCKS[0].start
    key = HoldKey("buyer", "afrr_pos", step)
    group.hold(key, Direction.POS, BLOCKS[0], np.full((1, 16), 2.0))
    assert group.setpoint_kw(step, {"buyer": {"afrr_pos": 1}}) == 0
    with pytest.raises(ValueError, match="exceed"):
        group.confirm(key, np.full((1, 16), 2.1))
    group.confirm(key, np.full((1, 16), 2.0))
    assert group.setpoint_kw(step, {"buyer": {"afrr_pos": 7}}) == 2
    assert group.setpoint_kw(step, {"buyer": {"afrr_pos": -1}, "stranger": {"afrr_pos": 1}}) == 0


def test_ev_leaves_charged_after_full_activation():
    group = group_of([car(0, 24, 0.25, 0.75)], prices=np.arange(96.0))
    sell_to_the_edge(group, "afrr_pos", BLOCKS[0], np.random.default_rng(4))
    power_kw = deliver(group, lambda step: {"afrr_pos": 1})
    assert power_kw[0, :16].sum() > group.schedule_kw(BLOCKS[0]).sum()
    assert power_kw.sum() * 0.25 == pytest.approx(-20)


def test_recovery_waits_for_the_lead_time_and_then_for_the_cheapest_hour():
    prices = np.full(96, 50.0)
    prices[[16, 17, 40, 41, 42, 43]] = 10, 10, 45, 45, 45, 45
    group = group_of([battery(schedule_kw=0)], prices)
    sell(group, "afrr_pos", BLOCKS[0], 2.5)
    power_kw = deliver(group, lambda step: {"afrr_pos": 1})[0]
    assert np.flatnonzero(power_kw < 0).tolist() == [40, 41, 42, 43]


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        (battery(), 5),
        (battery(wear_eur_per_mwh=30), 35),
        (battery(efficiency=0.9), 55 / 0.81 - 50),
        (chp(schedule_kw=5), 5),
    ],
    ids=["spread", "wear", "losses", "fuel that is saved later"],
)
def test_price_is_the_cost_of_activation_and_recovery_less_the_pay(device, expected):
    assert offer(group_of([device]), Direction.POS, BLOCKS[1]).price_eur_per_mwh[0] == pytest.approx(expected)


def test_ledger_refuses_courses_that_it_would_write_beyond():
    with pytest.raises(ValueError, match="layer"):
        Ledger(np.zeros((1, MANAGED, 96)), 0)
