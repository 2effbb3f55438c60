"""Awards stay backed when devices fail, or else the gap is reported in the same step."""

import numpy as np
import pytest

from firmflex.aggregation.backup import Backup
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import Policy
from tests.protocols.pools import BLOCK, DAY, ROOT, Fleet, delivered_kw

MIDDLE, END = BLOCK.steps[8], BLOCK.steps.stop
TREES = pytest.mark.parametrize("subs", [0, 3], ids=["flat", "tree"])


async def until_the_middle(fleet, most_kw=np.inf, share=1.0):
    sold_kw = await fleet.sell(most_kw=most_kw)
    assert delivered_kw(await fleet.activate(range(DAY.start, MIDDLE), share))[-7:] == [sold_kw * share] * 7
    return sold_kw


@TREES
async def test_with_a_margin_losing_a_tenth_of_the_devices_leaves_no_shortfall(subs):
    fleet = Fleet([10, 20] * 20, Policy(backup=Backup(failure_rate=0.05, reliability=0.99)), subs)
    sold_kw = await until_the_middle(fleet)
    assert 400 < sold_kw <= 600 - 4 * 20
    fleet.lose(*fleet.devices[1:8:2])
    first, *later = replies = await fleet.activate(range(MIDDLE, END + 1))
    assert delivered_kw([first])[0] < sold_kw and delivered_kw(later) == [sold_kw] * 8
    assert not any(reply.missing_kw for reply in replies)
    assert (first.standing.devices, first.standing.online) == (40, 36)
    assert all(len(side.holds) == 1 for side in fleet.sides.values())


@TREES
async def test_a_bid_leaves_out_its_largest_unit_and_survives_its_loss(subs):
    fleet = Fleet([10, 10, 10, 20, 20, 50], Policy(backup=Backup(largest_unit=True)), subs)
    assert await until_the_middle(fleet) == 70
    fleet.lose(fleet.devices[-1])
    assert delivered_kw(await fleet.activate(range(MIDDLE, END + 1)))[1:] == [70] * 8


@TREES
async def test_a_smaller_bid_holds_only_the_margin_that_it_needs_and_all_share_its_fee(subs):
    fleet = Fleet([10] * 6, Policy(backup=Backup(largest_unit=True)), subs)
    await fleet.plan()
    bids = await fleet.bid(most_kw=25)
    assert [fleet.held_kw(device) for device in fleet.devices] == pytest.approx([5] * 6)
    await fleet.award(bids)
    await fleet.activate(range(DAY.start, DAY.stop + 1))
    assert (await fleet.settle())["afrr_pos_capacity"] == pytest.approx(25 * 4, abs=3)


@TREES
@pytest.mark.parametrize("step", [BLOCK.steps.start, MIDDLE], ids=["at the start", "in the middle"])
async def test_without_a_margin_a_silent_share_moves_to_devices_that_are_free(subs, step):
    fleet = Fleet([10] * 6, subs=subs)
    await fleet.sell(most_kw=30)
    await fleet.activate(range(DAY.start, step))
    fleet.lose(max(fleet.devices, key=fleet.held_kw))
    replies = await fleet.activate(range(step, END + 1))
    assert delivered_kw(replies)[1:] == [30] * (END - step)
    assert not any(reply.missing_kw for reply in replies)


@TREES
async def test_what_no_one_can_cover_is_reported_in_the_same_step_and_costs_the_fee(subs, caplog):
    fleet = Fleet([10] * 6, subs=subs)
    assert await until_the_middle(fleet) == 60
    fleet.lose(fleet.devices[0])
    first, second = await fleet.activate(range(MIDDLE, MIDDLE + 2))
    assert first.missing_kw == {"afrr_pos": pytest.approx(10)} and "10.000 kW of the afrr_pos" in caplog.text
    assert delivered_kw([second]) == [50]
    fleet.lose()
    assert delivered_kw(await fleet.activate(range(MIDDLE + 2, DAY.stop + 1)))[1:3] == [60, 60]
    # The step without a reading, and the two in which it was absent, at 2.5 cents each.
    assert (await fleet.settle())["afrr_pos_shortfall"] == pytest.approx(-7.5, abs=0.5)


async def test_a_lost_sub_aggregator_is_covered_by_the_others():
    fleet = Fleet([10] * 6, subs=3)
    await until_the_middle(fleet, most_kw=30)
    fleet.lose(fleet.subs[0])
    assert delivered_kw(await fleet.activate(range(MIDDLE, END + 1)))[1:] == [30] * 8


async def test_a_member_that_has_left_is_not_asked_until_it_joins_again():
    fleet = Fleet([10] * 4)
    await until_the_middle(fleet, share=0.5)
    gone, asked = fleet.devices[0], []
    fleet.network.cut = lambda receiver, body: asked.append(receiver)
    fleet.pools[ROOT].leave(gone, m.Leave())
    assert delivered_kw(await fleet.activate(range(MIDDLE, MIDDLE + 3), 0.5))[1:] == [20, 20]
    assert gone not in asked
    fleet.pools[ROOT].join(gone, m.Join(1))
    back, _ = replies = await fleet.activate(range(MIDDLE + 3, MIDDLE + 5), 0.5)
    assert delivered_kw(replies) == [20, 20] and not back.missing_kw


@TREES
async def test_a_device_that_answers_but_does_not_deliver_is_covered_and_then_derated(subs):
    fleet = Fleet([10] * 6, Policy(backup=Backup(largest_unit=True)), subs)
    await until_the_middle(fleet)
    fleet.connectors[fleet.devices[0]].share = 0
    assert delivered_kw(await fleet.activate(range(MIDDLE, END + 1)))[2:] == [50] * 7
    await fleet.activate(range(END + 1, END + 4))
    evening = Product("afrr_neg", DAY[80:96])
    await fleet.bid(evening)
    shares_kw = [
        float(hold.share_kw.max())
        for device in fleet.devices
        for hold in fleet.sides[device].holds.values()
        if hold.steps == evening.steps
    ]
    assert shares_kw[0] < 0.2 * min(shares_kw[1:])


@TREES
@pytest.mark.parametrize("won", [True, False], ids=["won", "lost"])
async def test_a_device_that_missed_the_outcome_keeps_its_hold_and_asks(subs, won):
    fleet = Fleet([10] * 6, subs=subs)
    await fleet.plan()
    bids = await fleet.bid()
    fleet.lose(deaf := fleet.devices[0], *fleet.subs[1:2])
    await fleet.award(bids if won else [])
    fleet.lose()
    assert [hold.confirmed for hold in fleet.sides[deaf].holds.values()] == [False]
    replies = await fleet.activate(range(DAY.start, END + 1))
    for side in fleet.sides.values():
        assert [hold.confirmed for hold in side.holds.values()] == [True] * won
    assert delivered_kw(replies)[-16:] == [60 * won] * 16
