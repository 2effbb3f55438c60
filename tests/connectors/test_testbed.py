import pytest

from firmflex.testing import Faults, Testbed


async def trade(bed, seed):
    for name in ("one", "two"):
        await bed.add_device(name, "battery", power_kw=5, capacity_kwh=20, efficiency=1, soc=0.5)
    bed.faults = Faults(seed, loss=0.2, delay_s=0.005)
    await bed.plan()
    assert await bed.sell("afrr_pos", bed.step("00:00")) == pytest.approx(10)
    await bed.activate(bed.step("00:00"), {"afrr_pos": 0.5})
    assert (await bed.activate(bed.step("00:15"))).delivered_kw == {"afrr_pos": pytest.approx(5)}
    # How many later tries there are depends on the machine's speed.
    return {name for name in bed.faults.lost if name.endswith("try 1")}


@pytest.mark.slow
async def test_pool_delivers_despite_loss_and_the_seed_decides_what_is_lost(testbed):
    lost = [await trade(testbed, 1)]
    for seed in (1, 2):
        async with Testbed(testbed.broker) as bed:
            lost.append(await trade(bed, seed))
    assert lost[0] and lost[0] == lost[1] != lost[2]
