import numpy as np
import pytest

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.ledger import HoldKey
from firmflex.flexibility.models import dfo, flexoffer
from firmflex.flexibility.models.choice import MODELS, Choice
from firmflex.flexibility.models.flexoffer import Assignment, FlexOffer
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.flexibility.models.replay import breaks_a_limit, with_viable_band
from firmflex.pooling import model_group
from firmflex.studies.plan_tables import product_windows
from tests.fleets import DAY, battery, car, chp, heat_pump, random_devices, random_prices, scenario_of

POS, NEG = Direction.POS, Direction.NEG
FIRST = DAY.steps.start


def group_by(model, devices, **settings):
    scenario = scenario_of(devices, **settings)
    return model_group(scenario, build_fleet(devices, scenario.series, DAY), Choice.parse(model))


def random_group(model, seed, count=24):
    random = np.random.default_rng(seed)
    devices, series = random_devices(random, DAY, count)
    return group_by(model, devices, series=series, prices=random_prices(random, DAY))


def excess_of(device, power_kw):
    return device.store.excess(power_kw[None])[0]


def test_power_node_keeps_the_rest_of_a_batterys_schedule_inside_its_band():
    plan_kw = np.zeros(96)
    plan_kw[[40, 60]] = [36, -36]
    device = battery(power_kw=40, schedule_kw="plan")
    (plans,) = group_by("power-node", [device], series={"plan": plan_kw}).plans([])
    # Step 40 leaves 1 kWh, which is all that an earlier step may take.
    assert plans.most_kw(POS, 96)[[0, 50, 70]] == pytest.approx([4, 4, 40])
    assert plans.metrics(NEG).longest_steps == 1


def test_power_node_sees_neither_plug_in_times_nor_heat_stores():
    ev, unit = group_by("power-node", [car(8, 16, 0.5, 0.5), chp(soc=1, heat_demand_kw=0)]).plans([])
    assert ev.most_kw(NEG, 96)[50] == unit.most_kw(POS, 96)[50] == 10


def test_flexoffer_of_a_car_closes_pauses_and_ignores_the_charger():
    plan_kw = np.zeros(96)
    plan_kw[[10, 14]] = [-10, -6]
    group = group_by("flexoffer", [car(8, 16, 0.5, 0.6, schedule_kw="plan")], series={"plan": plan_kw})
    (offer,) = flexoffer.flex_offers(group.devices[0])
    assert (offer.earliest, offer.latest, offer.time_flexibility_steps) == (8, 14, 6)
    assert offer.least_kwh == pytest.approx([2.5, 1.5])
    assert offer.most_kwh == pytest.approx([12.5, 7.5])
    assert offer.amount_flexibility_kwh == pytest.approx(16)
    assert [plan.start for plan in group.plans([])[0]] == list(range(8, 15))


@pytest.mark.parametrize("seed", range(20))
def test_any_schedule_of_an_aggregate_is_shared_out_within_each_offer(seed):
    random, offers = np.random.default_rng(seed), []
    for _ in range(random.integers(1, 6)):
        start, least = int(random.integers(20)), random.uniform(0, 3, random.integers(1, 9))
        most = least + random.choice([0, 0.5, 2], len(least))
        offers.append(FlexOffer(start, start + int(random.integers(5)), least, most))
    whole = flexoffer.aggregate(offers)
    assert whole.time_flexibility_steps == min(offer.time_flexibility_steps for offer in offers)
    assert whole.amount_flexibility_kwh == pytest.approx(sum(o.amount_flexibility_kwh for o in offers))
    wanted = Assignment(whole.latest, random.uniform(whole.least_kwh, whole.most_kwh))
    total_kwh = np.zeros_like(wanted.energy_kwh)
    for offer, part in zip(offers, flexoffer.disaggregate(offers, wanted), strict=True):
        assert offer.allows(part)
        total_kwh[part.start - wanted.start :][: len(part.energy_kwh)] += part.energy_kwh
    assert total_kwh == pytest.approx(wanted.energy_kwh)


@pytest.mark.parametrize(("start", "energy_kwh"), [(3, [1.5]), (0, [2.5]), (0, [1.5, 1.5])])
def test_schedule_outside_the_aggregate_is_refused(start, energy_kwh):
    offers = [FlexOffer(0, 2, np.array([1.0]), np.array([2.0]))]
    with pytest.raises(InputError, match="does not allow"):
        flexoffer.disaggregate(offers, Assignment(start, np.array(energy_kwh)))


@pytest.mark.parametrize("seed", range(4))
def test_every_path_through_the_dfo_polygons_keeps_all_limits(seed):
    random, free_kwh = np.random.default_rng(seed), 0
    for device in random_group("dfo", seed).devices:
        for eagerness in (0.1, 0.5, 1) if dfo.DFO.covers(device.device.type) else ():
            power_kw = np.zeros(96)
            for offer in dfo.dependent_offers(device):
                taken_kwh = 0.0
                for t, samples in enumerate(offer.taken_kwh):
                    least, most = (
                        np.interp(taken_kwh, samples, e[t]) for e in (offer.least_kwh, offer.most_kwh)
                    )
                    energy_kwh = most if random.random() < eagerness else least
                    power_kw[offer.start + t], taken_kwh = -4 * energy_kwh, taken_kwh + energy_kwh
                    free_kwh += energy_kwh - least
            assert excess_of(device, power_kw).max() < 1e-6
    assert free_kwh > 10


def test_dfo_range_of_a_car_shrinks_with_the_energy_taken():
    (offer,) = dfo.dependent_offers(group_by("dfo", [car(0, 16, 0.9, 0.9)]).devices[0])
    assert offer.taken_kwh[8] == pytest.approx([0, 1, 2, 3, 4])
    assert offer.most_kwh[8] == pytest.approx([2.5, 2.5, 2, 1, 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_replay_agrees_with_the_plain_physics_and_clears_the_safe_models(model, seed):
    group, broken = random_group(model, seed, count=12), []
    limits = with_viable_band(group.stores)
    for row, (device, plans) in enumerate(zip(group.devices, group.plans(product_windows(DAY)), strict=True)):
        store = limits.rows(slice(row, row + 1))
        found = breaks_a_limit(store, device.schedule_kw, plans)
        broken += found.tolist()
        for verdict, plan in list(zip(found, plans, strict=True))[::25]:
            power_kw = (device.schedule_kw if plan.baseline_kw is None else plan.baseline_kw).copy()
            power_kw[plan.start :][: len(plan.power_kw)] += plan.direction.sign * plan.power_kw
            excess = store.excess(power_kw[None])[0, plan.start + np.flatnonzero(plan.power_kw)]
            assert verdict == (excess.max() > 1e-3)
    assert broken
    assert any(broken) == (model not in ("firm", "dfo"))


def test_offer_that_puts_a_target_out_of_reach_counts_as_broken():
    plan_kw = np.repeat([-10.0, 0.0], [6, 90])
    group = group_by("firm", [car(0, 8, 0.5, 0.875, schedule_kw="plan")], series={"plan": plan_kw})
    pauses = Plans.of(Plan(POS, 0, np.full(steps, 10.0), 0) for steps in (2, 3))
    assert breaks_a_limit(with_viable_band(group.stores), plan_kw, pauses).tolist() == [False, True]


def test_published_row_accepts_what_a_firm_row_refuses_and_then_falls_short():
    group, steps = group_by("heat_pump=firm,power-node", [battery(), heat_pump()]), DAY.steps[:16]
    key = HoldKey("buyer", "afrr_pos", FIRST)
    assert group.hold(key, POS, steps, np.full((2, 16), 8.0)).tolist() == [False, True]
    group.confirm(key, group.ledger.holds[key].share_kw)
    state_kwh, fed_kw = group.stores.initial_kwh.copy(), []
    for step in steps:
        group.advance(step, state_kwh.copy())
        fed_kw.append(group.setpoint_kw(step, {"buyer": {"afrr_pos": 1}})[0])
        state_kwh[0] -= fed_kw[-1] / 4
    assert fed_kw == pytest.approx([8] * 5 + [0] * 11)


def test_plan_is_not_sold_twice():
    group = group_by("opentumflex", [Device("pv", "pv", {"peak_kw": 5, "profile": 1})])
    steps, price = DAY.steps[:4], np.zeros(4)
    assert group.envelopes(NEG, steps, price).table[0, CAP] == pytest.approx([5] * 4)
    group.hold(HoldKey("buyer", "afrr_neg", FIRST), NEG, steps, np.full((1, 4), 2.0))
    offered = group.envelopes(NEG, steps, price)
    assert offered.table[0, CAP] == pytest.approx([3] * 4)
    assert not offered.absurd().any()
