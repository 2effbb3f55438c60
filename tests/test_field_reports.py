"""Failures reported of other energy software, each with a small input and the right answer."""

import asyncio
import csv
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from paho.mqtt.publish import single
from paho.mqtt.subscribe import simple

import firmflex
from firmflex.cli import main
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.connector import Measurement
from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError
from firmflex.files.scenario import load_scenario
from firmflex.files.series import read_energy_prices, read_series
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import HoldKey
from firmflex.market.auction import clear
from firmflex.market.products import Pricing, Product
from firmflex.market.records import Bid
from firmflex.market.tenders import award
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.connection import Connection
from firmflex.protocols import codec, exchange
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.device import DeviceSide
from firmflex.timeline import Horizon
from tests.exports import a44, a44_series, entsoe_new, saved
from tests.fleets import AUTUMN, DAY, SPRING, battery, group_of, heat_pump, market, scenario_of

FIRST = DAY.steps.start
TWO_DAYS = Horizon(DAY.first_day, 2)
POOL = m.Address("aggregator", "pool")


def plan_kw(device, prices=50.0):
    return group_of([device], prices).schedule_kw(DAY.steps)[0]


def charge_kwh(power_kw, start_kwh, efficiency=1.0):
    return start_kwh - np.cumsum(np.where(power_kw > 0, power_kw / efficiency, power_kw * efficiency)) / 4


def room_c(power_kw, start_c):
    """The room of `heat_pump()`."""
    temperatures = [start_c]
    for power in power_kw:
        temperatures.append(temperatures[-1] + (-3 * power - temperatures[-1] / 5) / 4 / 4)
    return np.array(temperatures[1:])


def offer_kw(group, direction, steps):
    return group.envelopes(direction, steps, np.full(len(steps), 50.0)).table[0, CAP]


# Clock changes


def test_1_planning_works_on_the_day_before_the_spring_change(tmp_path):
    times = (datetime(2025, 3, 29) + timedelta(hours=hour) for hour in range(48) if hour != 26)
    rows = (f"{time:%d.%m.%Y %H:%M};{-10 if (time.day, time.hour) == (30, 3) else 50}" for time in times)
    saved(tmp_path, "\n".join(["Zeit;Preis", *rows]), "prices")
    device = "{id: b, type: battery, power_kw: 1, capacity_kwh: 1, efficiency: 0.9, soc: 0}"
    text = f"start: 2025-03-29\ndays: 2\nday_ahead: prices\ndevices: [{device}]"
    plan = firmflex.pool(load_scenario(saved(tmp_path, text)), "afrr_neg", "12:00").schedules
    assert len(plan) == 96 + len(SPRING.steps)
    cheap = plan[(plan.time.dt.day == 30) & (plan.time.dt.hour == 3)]
    assert cheap.power_kw.tolist() == pytest.approx([-1] * 4)


def test_2_own_result_with_two_offsets_reads_back(tmp_path):
    scenario = replace(scenario_of([battery()], horizon=AUTUMN), day_ahead_eur_per_mwh=np.arange(100.0) % 9)
    results = firmflex.pool(scenario, "afrr_neg", "12:00")
    results.write(tmp_path)
    with (tmp_path / "schedules.csv").open() as file:
        assert {row["time"][-6:] for row in csv.DictReader(file)} == {"+02:00", "+01:00"}
    read_back = read_series(tmp_path / "schedules.csv", "power_kw").over(AUTUMN)
    assert read_back == pytest.approx(results.schedules.power_kw, abs=1e-6) and read_back.any()


def test_3_zeros_in_one_autumn_hour_stay_in_place_and_are_pointed_out(tmp_path, caplog):
    prices = np.arange(100.0) + 20
    assert read_energy_prices(saved(tmp_path, entsoe_new(AUTUMN, prices)), "UTC") and not caplog.text
    prices[8:12] = 0
    series = read_energy_prices(saved(tmp_path, entsoe_new(AUTUMN, prices)), "UTC")
    assert series.over(AUTUMN).tolist() == prices.tolist()
    assert "exactly 0 from 2025-10-26T00:00+00:00 to 2025-10-26T01:00+00:00" in caplog.text


# Price feeds


def test_4_omitted_point_repeats_the_one_before_up_to_the_end_of_its_day(tmp_path):
    days = (a44_series(DAY.steps, {1: 10, 4: 20, 23: 30}, 60), a44_series(TWO_DAYS.steps[96:], {1: 40}, 60))
    prices = read_series(saved(tmp_path, a44(*days))).over(TWO_DAYS)
    assert prices.tolist() == np.repeat([10, 20, 30, 40], [12, 76, 8, 96]).tolist()
    assert (
        len(read_series(saved(tmp_path, a44(a44_series(DAY.steps, {1: 10, 4: 20}, curve="A01")))).steps) == 2
    )


def test_5_second_sequence_never_stands_in_for_the_first(tmp_path):
    exaa, coupled = a44_series(TWO_DAYS.steps, {1: 99}, sequence=2), a44_series(DAY.steps, {1: 5}, sequence=1)
    series = read_series(saved(tmp_path, a44(exaa, coupled)))
    assert set(series.over(DAY)) == {5}
    with pytest.raises(InputError, match="no value from 2025-05-02T00:00"):
        series.over(TWO_DAYS)
    for only_exaa in (a44(exaa), entsoe_new(DAY, [99] * 96, sequence="Sequence Sequence 2")):
        with pytest.raises(InputError, match=r"sequence 1.* is missing.*Set column.*DE-LU sequence 2"):
            read_series(saved(tmp_path, only_exaa))


def test_6_resolution_may_change_from_one_day_to_the_next(tmp_path):
    both = Horizon(date(2025, 9, 30), 2)
    days = (a44_series(both.steps[:96], {1: 1, 2: 2}, 60), a44_series(both.steps[96:], {1: 3, 2: 4}, 15))
    prices = read_series(saved(tmp_path, a44(*days))).over(both)
    assert prices.tolist() == np.repeat([1, 2, 3, 4], [4, 92, 1, 95]).tolist()


@pytest.mark.parametrize("unknown", ["", "-", "n/e"])
def test_7_days_not_yet_auctioned_are_not_free_power(tmp_path, unknown):
    with pytest.raises(InputError, match=r"no value from 2025-05-02T00:00\+02:00 to 2025-05-03"):
        read_series(saved(tmp_path, entsoe_new(TWO_DAYS, [50] * 96 + [unknown] * 96))).over(TWO_DAYS)


def test_7_day_of_zeros_and_an_empty_answer_are_pointed_out(tmp_path, capsys):
    assert main(["series", str(saved(tmp_path, entsoe_new(TWO_DAYS, [50] * 96 + [0] * 96)))]) == 0
    assert "exactly 0 from 2025-05-01T22:00" in capsys.readouterr().err
    assert main(["series", str(saved(tmp_path, a44(a44_series(DAY.steps, {1: 0}))))]) == 0
    assert "exactly 0" in capsys.readouterr().err
    tag = "Acknowledgement_MarketDocument"
    with pytest.raises(InputError, match="No matching data"):
        read_series(saved(tmp_path, f"<{tag}><Reason><text>No matching data</text></Reason></{tag}>"))


# Scheduling


def test_8_full_battery_does_not_burn_energy_within_a_step_at_negative_prices():
    power_kw = plan_kw(battery(soc=1, efficiency=0.8, wear_eur_per_mwh=1000), prices=-100.0)
    assert power_kw == pytest.approx(0, abs=1e-6)
    power_kw = plan_kw(battery(soc=1, efficiency=0.8), prices=-100.0)
    assert charge_kwh(power_kw, 20, 0.8).max() <= 20 + 1e-6 and power_kw.sum() < 0


def test_9_losses_do_not_take_the_battery_below_its_limit():
    prices = np.repeat([500.0, 1], 48)
    power_kw = plan_kw(battery(efficiency=0.8, min_soc=0.2, final_soc=0.2), prices)
    assert charge_kwh(power_kw, 10, 0.8).min() == pytest.approx(4)
    assert power_kw[:48].sum() / 4 == pytest.approx(6 * 0.8)


@pytest.mark.parametrize(("soc", "back_kw", "edge_kwh"), [(0.14, -0.2, 3), (0.86, 0.2, 17)])
def test_10_battery_outside_its_band_heads_back_at_full_power(soc, back_kw, edge_kwh):
    group = group_of([battery(power_kw=0.2, soc=soc, min_soc=0.15, max_soc=0.85, final_soc=0.15)])
    power_kw = group.schedule_kw(DAY.steps)[0]
    assert power_kw[:4] == pytest.approx([back_kw] * 4)
    assert charge_kwh(power_kw, 20 * soc)[3] == pytest.approx(edge_kwh)
    for direction in (Direction.POS, Direction.NEG):
        assert offer_kw(group, direction, DAY.steps[:4]) == pytest.approx(0, abs=1e-6)


def test_11_measured_state_outside_the_band_is_not_clamped_into_it():
    group = group_of([battery(power_kw=4, min_soc=0.25, soc=0.25)])
    group.advance(FIRST, np.array([5.0]))
    state_kwh, powers = 2.0, []
    for step in DAY.steps[1:12]:
        group.advance(step, np.array([state_kwh]))
        powers.append(group.setpoint_kw(step, {})[0])
        state_kwh -= powers[-1] / 4
    assert max(powers) <= 1e-6 and min(powers) == pytest.approx(-4)
    assert state_kwh == pytest.approx(5)


def test_12_target_out_of_reach_gives_the_nearest_plan_and_a_warning():
    slow = battery(power_kw=0.1, soc=0.1, final_soc=1)
    assert plan_kw(slow) == pytest.approx(-0.1)
    assert "out of reach" in build_fleet([slow], {}, DAY).warnings[0]
    assert charge_kwh(plan_kw(battery(), prices=-5.0), 10)[-1] == pytest.approx(20)


def test_13_cold_room_heats_at_full_power_and_the_run_goes_on():
    cold = heat_pump(room_c=17)
    assert offer_kw(group_of([cold]), Direction.POS, DAY.steps[:8]) == pytest.approx(0, abs=1e-4)
    results = firmflex.run(scenario_of([cold], market("afrr_pos", activation=1.0)))
    power_kw = results.dispatch.power_kw.to_numpy()
    warm = int(np.argmax(room_c(np.full(96, -3), 17) >= 20))
    assert warm > 4 and power_kw[:warm] == pytest.approx(-3, abs=1e-4)
    assert room_c(power_kw, 17)[warm:].min() > 20 - 1e-3
    assert "out of reach" in results.summary["warnings"][0]


# Market simulation


def test_14_rounding_residue_does_not_set_the_price():
    assert clear([0.1, 0.7, 5], [10, 290, 1000], 0.8, Pricing.PAY_AS_CLEARED).marginal_price == 290
    assert clear([5, 1e-14], [290, 1000], 6, Pricing.PAY_AS_CLEARED).marginal_price == 290


def test_15_two_markets_cannot_both_have_the_same_power():
    group, steps = group_of([battery(capacity_kwh=1000, wear_eur_per_mwh=9)]), DAY.steps[16:32]

    def refused(product, power_kw):
        key = HoldKey("pool", product, steps.start)
        return group.hold(key, Direction.POS, steps, np.full((1, 16), power_kw))[0]

    assert [refused("afrr_pos", 7.0), refused("mfrr_pos", 7.0), refused("mfrr_pos", 3.0)] == [
        False,
        True,
        False,
    ]


def test_15_charge_stays_where_it_is_through_idle_steps():
    devices = SimulatedDevices(build_fleet([battery()], {}, DAY).stores, FIRST)
    devices.apply(FIRST, np.array([8.0]))
    devices.read(FIRST + 1)
    devices.apply(FIRST + 1, np.array([0.0]))
    assert devices.read(FIRST + 40).state_kwh.tolist() == [8]


def test_16_each_bid_gets_the_price_of_its_own_product_and_a_rejected_one_none():
    fcr = market("fcr", price=np.repeat([10.0, 20, 30, 40, 50, 60], 16))
    bids = (Bid(Product("fcr", DAY.steps[at : at + 16]), 1000.0, 25.0) for at in range(0, 96, 16))
    assert [award(fcr, DAY, DAY.first_day, bid).price_paid for bid in bids] == [0, 0, 30, 40, 50, 60]


# Messaging


class Meter:
    """A connector whose readings can stop."""

    def __init__(self):
        self.fresh, self.applied = True, []

    def read(self, step):
        return Measurement(np.array([10.0]), np.zeros(1)) if self.fresh else None

    def apply(self, step, power_kw):
        self.applied.append(step)


def device_agent(post):
    agent, meter = exchange.Exchange("device", post, SimulatedClock()), Meter()
    agent.party = DeviceSide(lambda outlook: group_of([battery()]), meter, [POOL])
    plan = m.Plan(DAY.steps, Outlook(FIRST, np.full(96, 50.0), 5.0, 2))
    agent.party.handlers[m.Plan](POOL, plan)
    return agent, meter


def activation(step):
    return m.Message(
        "aggregator", ["device"], step, False, step * 900, (step + 1) * 900, m.Activate(step, {})
    )


async def test_17_request_sent_while_the_broker_is_down_is_answered_after_its_restart(mosquitto, monkeypatch):
    monkeypatch.setattr(exchange, "FIRST_RETRY_S", 0.2)
    links, address = {}, BrokerAddress.parse(mosquitto.url)

    def poster(own):
        return lambda to, message: links[own].publish(to, *codec.encode([message], 10**6))

    def link(name, agent, other):
        return Connection(address, name, [name], lambda _, data: agent.receive(other, *codec.decode(data)))

    device, meter = device_agent(poster("site"))
    aggregator, site = (
        exchange.Exchange("aggregator", poster("pool"), SimulatedClock()),
        m.Address("device", "site"),
    )
    links |= {"site": link("site", device, POOL), "pool": link("pool", aggregator, site)}
    try:
        for each in links.values():
            await each.start()
        mosquitto.stop()
        asking = asyncio.create_task(aggregator.ask(site, m.Activate(FIRST, {}), m.Reading, patience_s=90))
        await asyncio.sleep(0)
        mosquitto.start()
        await asking
    finally:
        for each in links.values():
            await each.stop(flush_s=0)
    assert meter.applied == [FIRST]


def test_18_no_setpoint_follows_from_a_stale_reading_and_control_resumes_with_a_fresh_one():
    replies = []
    agent, meter = device_agent(lambda _, message: replies.append(type(message.body)))
    for step, meter.fresh in zip(DAY.steps, (True, False, True), strict=False):
        agent.receive(POOL, activation(step))
    assert (replies, meter.applied) == ([m.Reading, m.Failure, m.Reading], [FIRST, FIRST + 2])


async def first_message_after_subscribing(mosquitto, topic):
    inbox = asyncio.Queue()
    link = Connection(
        BrokerAddress.parse(mosquitto.url), "late", [topic], lambda _, data: inbox.put_nowait(data)
    )
    await link.start()
    link.publish(topic, b"fresh")
    try:
        return await asyncio.wait_for(inbox.get(), 60)
    finally:
        await link.stop()


async def test_19_retained_reading_does_not_arrive_as_a_fresh_one(mosquitto):
    single("meter", b"old", qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    assert await first_message_after_subscribing(mosquitto, "meter") == b"fresh"


async def test_20_commands_are_not_retained(mosquitto):
    sender = Connection(BrokerAddress.parse(mosquitto.url), "sender", [], print)
    await sender.start()
    sender.publish("command/old", b"heat")
    await sender.stop()
    # A plain client would be given retained messages, the older ones first.
    single("command/witness", b"witness", qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)
    kept = await asyncio.to_thread(simple, "command/#", hostname="127.0.0.1", port=mosquitto.port)
    assert kept.payload == b"witness"


def test_20_old_command_is_not_run_again():
    agent, meter = device_agent(lambda *_: None)
    for step in (FIRST, FIRST + 1, FIRST + 1, FIRST):
        agent.receive(POOL, activation(step))
    assert meter.applied == [FIRST, FIRST + 1]
    restarted, meter = device_agent(lambda *_: None)
    restarted.clock.observe((FIRST + 5) * 900)
    restarted.receive(POOL, activation(FIRST + 1))
    assert meter.applied == []
