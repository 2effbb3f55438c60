import struct

import pytest

from tests.connectors.modbus_device import ModbusDevice, SunSpecDevice, storage
from tests.connectors.steps import (
    BATTERY,
    HEAT_PUMP,
    PV,
    deliver,
    offers_again,
    planned,
    reports,
    sell_and_call,
    withdraws,
)


@pytest.fixture
async def inverter(serve):
    return await serve(storage())


@pytest.fixture
async def side(inverter, testbed, config):
    return await planned(testbed, config(BATTERY, inverter.connector(sunspec=True, timeout_s=2)))


@pytest.mark.parametrize(("product", "runs_at_kw"), [("afrr_pos", 4), ("afrr_neg", -4)])
async def test_discovered_storage_delivers_and_reverts_by_itself(
    inverter, testbed, side, product, runs_at_kw
):
    await deliver(testbed, side, product, 4, runs_at_kw)
    assert inverter[124, "InOutWRte_RvrtTms"] == pytest.approx(960, abs=30)


@pytest.mark.slow
async def test_disconnect_withdraws_offers_until_the_device_is_back(inverter, testbed, side):
    await inverter.stop()
    await withdraws(testbed, side, "cannot be reached")
    await inverter.start()
    await offers_again(testbed, side)


async def test_refused_write_withdraws_offers_and_is_tried_again(inverter, testbed, side):
    inverter.refusing = True
    await sell_and_call(testbed, side, "afrr_pos", 2, runs_at_kw=0)
    await withdraws(testbed, side, "exception code 3")
    inverter.refusing = False
    await reports(testbed, side, 2)
    await offers_again(testbed, side)


@pytest.mark.slow
async def test_malformed_reply_is_no_reading(inverter, testbed, side):
    inverter.garbling, side.connector.telemetry.stale_after_s = True, 0.2
    await withdraws(testbed, side, "no valid answer")
    inverter.garbling, side.connector.telemetry.stale_after_s = False, 600
    await offers_again(testbed, side)


async def test_not_implemented_is_not_a_number(inverter, testbed, side):
    inverter.words[inverter._models[124][0] + 8] = 0xFFFF
    side.connector.telemetry.stale_after_s = 0.2
    await withdraws(testbed, side, "soc is not implemented")
    assert side.connector.telemetry.values["soc"] == pytest.approx(0.5)


async def test_storage_without_a_revert_timer_is_not_steered(serve, testbed, config):
    inverter = await serve(storage(revert_timer=None))
    side = await planned(testbed, config(BATTERY, inverter.connector(sunspec=True)))
    await testbed.activate(testbed.step("00:00"))
    await withdraws(testbed, side, "would not expire")
    assert inverter.writes == []


@pytest.mark.slow
async def test_models_of_the_700_series_take_a_setpoint_in_watts(serve, testbed, config):
    control = {"WSetEna": 0, "WSet_SF": 1, "WSetRvrtTms": 0, "WSetEnaRvrt": 1}
    models = {701: {"W": 0, "W_SF": 0}, 704: control, 713: {"SoC": 50, "Pct_SF": 0}}
    inverter = await serve(SunSpecDevice(models, base=50000))
    inverter.react = lambda: inverter.__setitem__(
        (701, "W"), inverter[704, "WSet"] if inverter[704, "WSetEna"] else 0
    )
    side = await planned(testbed, config(BATTERY, inverter.connector(sunspec=True)))
    await deliver(testbed, side, "afrr_neg", 3, -3)
    assert (inverter[704, "WSetMod"], inverter[704, "WSetEnaRvrt"]) == (1, 0)


async def test_solar_inverter_is_curtailed_by_a_share_of_its_own_rating(serve, testbed, config):
    limit = {"WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
    inverter = await serve(SunSpecDevice({113: {"W": 8000.0}, 121: {"WMax": 1250, "WMax_SF": 1}, 123: limit}))
    inverter.react = lambda: inverter.__setitem__(
        (113, "W"), min(8000.0, 125.0 * inverter[123, "WMaxLimPct"])
    )
    side = await planned(testbed, config(PV, inverter.connector(sunspec=True)))
    await deliver(testbed, side, "afrr_neg", 3, runs_at_kw=5)
    assert inverter[123, "WMaxLim_Ena"] == 1


async def test_register_map_with_word_order_scale_sign_and_watchdog(serve, testbed, config):
    device = await serve(ModbusDevice({0: 0, 1: 0, 2: 500, 3: 0, 4: 0}))

    def react():
        [charging_kw] = struct.unpack(">h", struct.pack(">H", device.words[3]))
        device.words[1], device.words[0] = struct.unpack(">2H", struct.pack(">f", -10.0 * charging_kw))

    device.react = react
    read = {
        "power": {"address": 0, "table": "input", "type": "float32", "word_order": "little", "unit": "W"},
        "soc": {"address": "0x2", "type": "uint16", "unit": "%", "scale": 0.1},
    }
    write = [{"address": 4, "value": "valid_s"}, {"address": 3, "unit": "W", "scale": 10, "sign": -1}]
    side = await planned(testbed, config(BATTERY, device.connector(read=read, write=write)))
    await deliver(testbed, side, "afrr_pos", 3, 3)
    assert device.words[4] == pytest.approx(960, abs=30)


async def test_sg_ready_gives_half_its_power_by_running_half_the_step(serve, testbed, config):
    pump = await serve(ModbusDevice({0: 0, 1: 210}))
    pump.react = lambda: pump.words.update({0: 3000 if pump.coils.get(1) else 0})
    read = {"power": {"address": 0, "unit": "W", "sign": -1}, "room_c": {"address": 1, "scale": 0.1}}
    contacts = {"coils": [0, 1], "shortest_spell_s": 300}
    side = await planned(
        testbed, config(HEAT_PUMP, pump.connector(read=read, sg_ready=contacts, device_timeout_s=60))
    )
    await sell_and_call(testbed, side, "afrr_neg", 3, runs_at_kw=-3, share=0.5)
    assert pump.coils == {0: False, 1: True}
    await testbed.clock.until(testbed.clock.now() + 450)
    await reports(testbed, side, 0)
    await testbed.until(lambda: pump.coils == {0: True, 1: False})
    measured = await testbed.activate(testbed.step("00:15"))
    assert measured.delivered_kw == {"afrr_neg": pytest.approx(1.5)}
