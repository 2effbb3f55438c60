"""The devices and the steps that the tests of all connectors share."""

import pytest

BATTERY = {"id": "battery", "type": "battery", "power_kw": 5, "capacity_kwh": 20, "efficiency": 1}
CAR = {"id": "car", "type": "ev", "power_kw": 11.04, "capacity_kwh": 60, "efficiency": 1}
PV = {"id": "roof", "type": "pv", "peak_kw": 10, "profile": 0.8}
HEAT_PUMP = {
    "id": "heat-pump", "type": "heat_pump", "power_kw": 3, "cop": 3, "outdoor_c": 20,
    "resistance_k_per_kw": 5, "capacity_kwh_per_k": 8, "min_room_c": 20, "max_room_c": 24,
}  # fmt: skip
# A car that stays through the testbed's day and needs no charge, so that its schedule is to rest.
RESTING = {"stay_h": 48, "arrival_soc": 0.5, "target_soc": 0.3}


async def reports(bed, side, power_kw):
    telemetry = side.connector.telemetry
    await bed.until(
        lambda: not telemetry.staleness and telemetry.values["power"] == pytest.approx(power_kw, abs=1e-6), 30
    )


async def planned(bed, config):
    side = await bed.add_real_device(config)
    assert await side.connector.ready(30), side.connector.trouble
    await bed.plan()
    return side


async def sell_and_call(bed, side, product, power_kw, runs_at_kw, share=1.0):
    """Sell the day's first hour, call it, and wait until the device reports that it follows."""
    assert await bed.sell(product, bed.step("00:00"), most_kw=power_kw) == pytest.approx(power_kw)
    await bed.activate(bed.step("00:00"), {product: share})
    await reports(bed, side, runs_at_kw)


async def deliver(bed, side, product, power_kw, runs_at_kw):
    """Offer, award, activation and measured response. The call goes on in the second step."""
    await sell_and_call(bed, side, product, power_kw, runs_at_kw)
    measured = await bed.activate(bed.step("00:15"), {product: 1.0})
    assert measured.power_kw == pytest.approx(runs_at_kw)
    assert measured.delivered_kw[product] == pytest.approx(power_kw)


async def withdraws(bed, side, reason, product="afrr_neg"):
    await bed.until(lambda: reason in (side.connector.trouble or ""), 30)
    assert await bed.sell(product, bed.step("12:00")) == 0


async def offers_again(bed, side, product="afrr_neg"):
    await bed.until(lambda: not side.connector.trouble, 30)
    assert await bed.sell(product, bed.step("16:00"), most_kw=1) == pytest.approx(1)
