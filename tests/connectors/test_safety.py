import asyncio
import math

import numpy as np
import pytest

from firmflex.cli import main
from firmflex.connectors.link import Link
from firmflex.connectors.live import LiveConnector
from firmflex.connectors.rolling import RollingGroup
from firmflex.containers.device_config import load_device_config
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import HoldKey
from firmflex.protocols.clock import SimulatedClock
from tests.connectors.modbus_device import storage
from tests.connectors.steps import BATTERY, CAR, HEAT_PUMP, PV

DAY = range(1_940_000, 1_940_096)


class Notebook(Link):
    """Stands for both the settings and the link, and notes what is sent. None is a release."""

    def __init__(self):
        self.sent = []

    def open(self, model, telemetry, read_only):
        return self

    async def send(self, power_kw, valid_s):
        self.sent.append(power_kw)

    async def release(self):
        self.sent.append(None)

    async def start(self): ...
    async def poll(self): ...
    async def stop(self): ...


@pytest.fixture
def rig(config):
    def make(device, read_only=False, keys=(), **readings):
        loaded, clock = load_device_config(config(device, {"type": "s2"}, **dict(keys))), SimulatedClock()
        clock.observe(900 * DAY.start)
        connector = LiveConnector(loaded.model, Notebook(), loaded.safety, clock, read_only)
        for name, value in ({"power": 0.0} | readings).items():
            connector.telemetry.note(name, value)
        return connector, RollingGroup(connector, loaded.forecast), clock

    return make


def outlook(day, prices=100.0):
    return Outlook(day.start, np.full(len(day), prices), 5.0, 2)


async def sends(connector, expected):
    async with asyncio.timeout(30):
        while len(connector.link.sent) < len(expected):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    assert connector.link.sent == expected


async def test_setpoint_is_clamped_expires_and_is_released_on_leaving(rig):
    connector, _, clock = rig(BATTERY, soc=0.5)
    async with connector:
        connector.apply(DAY.start, np.array([99.0]))
        await sends(connector, [5])
        clock.observe(900 * DAY.start + 961)
        await sends(connector, [5, None])
        connector.apply(DAY.start + 1, np.array([-2.0]))
        await sends(connector, [5, None, -2])
    assert connector.link.sent[3:] == [None]


async def test_read_only_connector_sends_nothing(rig):
    connector, _, _ = rig(BATTERY, read_only=True, soc=0.5)
    async with connector:
        connector.apply(DAY.start, np.array([1.0]))
        await asyncio.sleep(0.1)
    assert connector.link.sent == []


@pytest.mark.parametrize("reading", [("soc", 50), ("soc", math.nan), ("power", 5000), ("power", math.inf)])
def test_implausible_reading_is_not_taken(rig, reading):
    connector, _, _ = rig(BATTERY, soc=0.5)
    connector.telemetry.note(*reading)
    assert connector.telemetry.values == {"power": 0, "soc": 0.5}


def test_power_is_the_mean_over_the_step(rig):
    connector, _, clock = rig(BATTERY, soc=0.5, power=4)
    clock.observe(900 * DAY.start + 225)
    connector.telemetry.note("power", 0)
    clock.observe(900 * DAY.start + 1000)
    assert connector.read(DAY.start + 1).power_kw == [1]


@pytest.mark.parametrize(
    ("device", "reading", "first_kw", "first_state_kwh"),
    [
        (BATTERY | {"min_soc": 0.15}, {"soc": 0.02}, -5, 0.4 + 1.25),
        (BATTERY | {"max_soc": 0.8}, {"soc": 0.97}, 5, 19.4 - 1.25),
        (HEAT_PUMP, {"room_c": 15}, -3, 120 + 0.25 + 2.25),
    ],
)
def test_plan_starts_from_a_state_outside_the_band(rig, device, reading, first_kw, first_state_kwh):
    _, group, _ = rig(device, **reading)
    assert group.plan_day(DAY, outlook(DAY))[0, 0] == pytest.approx(first_kw)
    assert group.states_kwh()[0] == pytest.approx(first_state_kwh)


def test_stale_reading_withdraws_new_offers_and_keeps_what_is_held(rig):
    connector, group, _ = rig(BATTERY, soc=0.5)
    group.plan_day(DAY, outlook(DAY))
    window, key, share = DAY[8:12], HoldKey("pool", "afrr_pos", DAY[8]), np.ones((1, 4))
    assert not group.hold(key, Direction.POS, window, share).any()
    connector.telemetry.lose("it is gone")
    assert not group.envelopes(Direction.POS, window, np.zeros(4)).table[:, CAP].any()
    assert group.hold(key, Direction.POS, window, 2 * share).all()
    assert (group.holds[key].share_kw == 1).all()


def test_no_symmetric_product_is_offered(rig):
    _, group, _ = rig(BATTERY, soc=0.5)
    group.plan_day(DAY, outlook(DAY))
    offered = {way for way in Direction if group.envelopes(way, DAY[8:12], np.zeros(4)).table[:, CAP].any()}
    assert offered == {Direction.POS, Direction.NEG}


def test_activation_stops_at_the_limit_where_the_measured_state_has_drifted(rig):
    connector, group, _ = rig(BATTERY | {"min_soc": 0.1}, soc=0.5)
    group.plan_day(DAY, outlook(DAY))
    key, share = HoldKey("pool", "afrr_pos", DAY.start), np.full((1, 4), 5.0)
    assert not group.hold(key, Direction.POS, DAY[:4], share).any()
    group.confirm(key, share)
    connector.telemetry.note("soc", 0.125)
    group.advance(DAY.start, connector.read(DAY.start).state_kwh)
    assert group.setpoint_kw(DAY.start, {"pool": {"afrr_pos": 1}}) == pytest.approx([2])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_day_after_day_all_that_is_held_is_delivered_and_the_past_is_forgotten(rig, seed):
    connector, group, clock = rig(BATTERY | {"efficiency": 0.9, "min_soc": 0.1}, soc=0.6)
    chance, state_kwh, announced_kw, held, called_kw = np.random.default_rng(seed), 12.0, {}, {}, 0.0

    def plan_and_sell(day):
        schedule = group.plan_day(day, outlook(day, chance.uniform(20, 160, 96)))
        for column in range(0, 96, 16):
            direction, window = (Direction.POS, Direction.NEG)[chance.integers(2)], day[column : column + 16]
            share, key = (
                group.envelopes(direction, window, np.zeros(16)).table[:, CAP],
                HoldKey("pool", "x", window.start),
            )
            for _ in range(8):
                if not group.hold(key, direction, window, share := share / 2).any():
                    group.confirm(key, share)
                    held.update(zip(window, direction.sign * share[0], strict=True))
                    break
        return schedule

    announced_kw |= zip(DAY[:2], plan_and_sell(DAY)[0], strict=False)
    for step in range(DAY.start, DAY.start + 3 * 96):
        clock.observe(900 * step)
        connector.telemetry.note("soc", max(state_kwh / 20, 0))
        [announced_kw[step + 2]] = group.advance(step, connector.read(step).state_kwh)
        [power_kw] = group.setpoint_kw(step, {"pool": {"x": (share := float(chance.random() < 0.7))}})
        assert power_kw == pytest.approx(announced_kw[step] + share * held.get(step, 0), abs=1e-5)
        called_kw += abs(share * held.get(step, 0))
        state_kwh -= power_kw / 4 * (0.9 if power_kw < 0 else 1 / 0.9)
        assert 2 - 1e-6 <= state_kwh <= 20 + 1e-6
        if (step - DAY.start) % 96 == 28:
            plan_and_sell(range(step + 68, step + 164))
    assert called_kw > 20
    assert len(group.steps) == 97 and len(group.holds) <= 7


def test_car_that_arrives_after_the_plan_is_charged_by_its_departure(rig):
    connector, group, clock = rig(CAR, keys={"car": {"stay_h": 4}})
    assert not group.plan_day(DAY, outlook(DAY)).any()
    for step in DAY[:30]:
        clock.observe(900 * step)
        if step == DAY[10]:
            connector.telemetry.plug("visit")
        group.advance(step, connector.read(step).state_kwh)
        connector.telemetry.note("power", group.setpoint_kw(step, {})[0])
        if step == DAY[26]:
            assert connector.read(step).state_kwh == pytest.approx([48])
    assert connector.telemetry.values["power"] == pytest.approx(0)


def test_series_file_is_read_anew_for_each_day(rig, tmp_path):
    def forecast(day, share):
        rows = (
            f"{np.datetime64(900 * step, 's')}Z,{share}\n" for step in range(day.start - 96, day.stop + 96)
        )
        (tmp_path / "sun.csv").write_text("time,sun\n" + "".join(rows))

    forecast(DAY, 0.3)
    _, group, _ = rig(PV | {"profile": "sun"}, keys={"series": "sun.csv"})
    assert group.plan_day(DAY, outlook(DAY)) == pytest.approx(3)
    forecast(later := range(DAY.stop, DAY.stop + 96), 0.7)
    assert group.plan_day(later, outlook(later)) == pytest.approx(7)


async def test_probe_and_dry_run_show_readings_offers_and_a_day_and_write_nothing(serve, config, capsys):
    inverter = await serve(storage(percent=5))
    path = config(BATTERY | {"min_soc": 0.15}, inverter.connector(sunspec=True))
    assert await asyncio.to_thread(main, ["probe", str(path), "--dry-run"]) == 0
    shown = capsys.readouterr().out
    assert "State of charge: 5.00 %" in shown and "down kW" in shown
    day = [line for line in shown.splitlines() if "then" in line]
    assert len(day) == 96 and "-5.00" in day[0]
    assert inverter.writes == []


def test_probe_says_why_no_reading_came(config, capsys):
    assert main(["probe", str(config(BATTERY, {"type": "s2", "port": 0})), "--wait", "0.05"]) == 1
    assert "nothing has connected to 127.0.0.1" in capsys.readouterr().err
