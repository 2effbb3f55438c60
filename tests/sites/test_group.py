from dataclasses import replace

import numpy as np
import pytest

from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.ledger import HoldKey
from firmflex.sites.description import SiteTerms
from firmflex.sites.replay import excess
from tests.fleets import DAY, battery, chp, random_prices
from tests.sites.homes import (
    FIRST,
    boiler,
    engine,
    home,
    load,
    plan,
    plans,
    play,
    pump,
    random_share,
    random_site,
    started,
)

NOON = range(FIRST + 48, FIRST + 52)


def offer_kw(group, direction, steps=NOON):
    return group.envelopes(direction, steps, np.zeros(len(steps))).table[0, CAP]


def sell(group, direction, share_kw, steps=NOON):
    key = HoldKey("buyer", direction.value, steps.start)
    assert not group.hold(key, direction, steps, share_kw).any()
    group.confirm(key, share_kw)
    return key


def sell_at_random(random, group):
    """Hold shares of overlapping products, in up to two goes, then confirm all, a part or none of each."""
    for _ in range(10):
        direction, first = list(Direction)[random.integers(3)], FIRST + 4 * int(random.integers(21))
        steps = range(first, first + int(random.choice([1, 4, 16])))
        if (key := HoldKey("buyer", direction.value, first)) in group.ledger.holds:
            continue
        share_kw = np.zeros((1, len(steps)))
        for _ in range(random.integers(1, 3)):
            envelope = group.envelopes(direction, steps, np.zeros(len(steps)))
            assert not envelope.absurd().any()
            share_kw = share_kw + random_share(random, envelope.table[0])
            assert not group.hold(key, direction, steps, share_kw).any()
        if random.random() < 0.1:
            group.release(key)
        else:
            group.confirm(key, share_kw * random.choice([1, 1, 0.7]))


def replayed_kw(random, site_plan, prices, pattern):
    """Sell, call, and check every limit and the delivery. Returns the meter's power and the energy called."""
    meter = started(site_plan, prices, int(random.choice([0, 2])))
    group = meter.group
    sell_at_random(random, group)
    called = {"pos": pattern(), "neg": pattern(), "both": pattern() * random.choice([-1, 1])}
    working_kw = play(meter, lambda step: {name: shares[step - FIRST] for name, shares in called.items()})
    broken = {
        limit: by.max() for limit, by in excess(site_plan.site, meter.dispatch_kw).items() if by.max() > 1e-5
    }
    assert broken == {}
    asked_kw = np.zeros(96)
    for key, hold in group.ledger.holds.items():
        columns = group.columns(hold.steps)
        asked_kw[columns] += hold.direction.sign * called[key.product][columns] * hold.share_kw[0]
        np.testing.assert_allclose(group.unit_shares_kw(key).sum(axis=0), hold.share_kw[0], atol=1e-6)
        if hold.share_kw.any():
            frozen = slice(columns.start, columns.stop + hold.lead_steps)
            np.testing.assert_allclose(working_kw[frozen], site_plan.meter_kw[frozen], atol=1e-9)
    meter_kw = site_plan.site.metered @ meter.dispatch_kw
    np.testing.assert_allclose(meter_kw, working_kw + asked_kw, atol=1e-6)
    return meter_kw, np.abs(asked_kw).sum()


def patterns(random):
    return (
        lambda: np.ones(96),
        lambda: np.ones(96) * random.integers(2),
        lambda: random.choice([0, 0.3, 0.8, 1], 96),
    )


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 14))]
)
def test_any_call_within_a_sites_offers_is_delivered_and_breaks_no_limit(seed):
    random = np.random.default_rng(seed)
    devices, terms, series = random_site(random)
    prices = 60 + random_prices(random, DAY) / 3
    (site_plan,) = plans(devices, [terms], prices=prices, series=series)
    assert sum(replayed_kw(random, site_plan, prices, pattern)[1] for pattern in patterns(random)) > 0


def test_sites_on_one_feeder_keep_its_limits_whatever_each_is_called_for():
    random, names = np.random.default_rng(0), ("a", "b", "c")
    devices = [
        home(replace(unit, id=name + unit.id), name) for name in names for unit in (battery(), load(1))
    ]
    feeder = SiteTerms("street", {"import_limit_kw": 9, "export_limit_kw": 4})
    prices = 60 + random_prices(random, DAY) / 30
    planned = plans(devices, [SiteTerms(name, feeder="street") for name in names], [feeder], prices)
    for pattern in patterns(random):
        total_kw = sum(replayed_kw(random, one, prices, pattern)[0] for one in planned)
        assert -9 - 1e-6 <= total_kw.min() < -8 and 3 < total_kw.max() <= 4 + 1e-6


def test_two_batteries_never_count_on_the_same_connection():
    group = started(plan([home(battery("a")), home(battery("b")), home(load(1))], import_limit_kw=7)).group
    np.testing.assert_allclose(offer_kw(group, Direction.NEG), 6)
    key = HoldKey("buyer", "neg", NOON.start)
    assert group.hold(key, Direction.NEG, NOON, np.full((1, 4), 6.1)).all()
    sell(group, Direction.NEG, np.full((1, 4), 4.0))
    np.testing.assert_allclose(offer_kw(group, Direction.NEG), 2)


def test_two_heaters_never_count_on_the_same_heat():
    devices = [home(pump(schedule_kw=-1)), home(engine(schedule_kw=1))]
    group = started(plan(devices, heat_demand_kw=5, heat_store_kwh=2, final_heat_soc=0)).group
    key = sell(group, Direction.POS, offer_kw(group, Direction.POS)[None])
    pump_kw, engine_kw = group.unit_shares_kw(key)
    sell(group, Direction.NEG, offer_kw(group, Direction.NEG)[None])
    down_kw = group.unit_shares_kw(key._replace(product="neg"))
    # The store is half full, so 1 kWh can be added and 1 kWh taken.
    assert (3 * pump_kw + 2 * down_kw[1]).sum() / 4 == pytest.approx(1, abs=1e-5)
    assert (2 * engine_kw + 3 * down_kw[0]).sum() / 4 == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("called", [0.1, 0.5, 0.7, 1.0])
def test_on_off_unit_joins_in_where_a_battery_covers_the_remainder(called):
    heating = [home(pump(schedule_kw=-2), on_off=True), home(boiler())]
    assert not offer_kw(started(plan(heating, heat_demand_kw=6)).group, Direction.POS).any()
    meter = started(plan([*heating, home(battery(power_kw=3))], heat_demand_kw=6))
    np.testing.assert_allclose(offered_kw := offer_kw(meter.group, Direction.POS), 5)
    sell(meter.group, Direction.POS, offered_kw[None])
    play(meter, lambda step: {"pos": called})
    pump_kw, boiler_kw, battery_kw = meter.dispatch_kw[:, 48]
    assert (pump_kw, boiler_kw) == pytest.approx((-2, 0) if called <= 0.6 else (0, 6))
    assert pump_kw + 2 + battery_kw == pytest.approx(5 * called)


def test_slow_unit_offers_what_it_reaches_in_the_products_time():
    slow = home(chp(schedule_kw=5, store_kwh=500), ramp_kw_per_minute=0.2)
    group = started(plan([slow])).group
    np.testing.assert_allclose(offer_kw(group, Direction.POS), 1)
    np.testing.assert_allclose(offer_kw(group, Direction.BOTH), 0.1)
