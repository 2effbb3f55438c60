"""An aggregator with no record carries on from the devices' ledgers and the market's awards."""

from dataclasses import replace

import pytest

from firmflex.aggregation.backup import Backup
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.exchange import NoAnswer
from tests.protocols.pools import BLOCK, DAY, ROOT, Fleet, delivered_kw


async def day_with_takeover(subs, step, whom):
    fleet = Fleet([10, 20, 30] * 2, Policy(backup=Backup(largest_unit=True)), subs)
    await fleet.sell()
    replies = await fleet.activate(range(DAY.start, step), 0.8)
    for address in whom(fleet):
        fleet.replace_aggregator(address)
    replies += await fleet.activate(range(step, DAY.stop + 1), 0.8)
    return delivered_kw(replies), [round(reply.working_kw, 6) for reply in replies], await fleet.settle()


@pytest.mark.parametrize("step", [DAY.start, BLOCK.steps[8], BLOCK.steps.stop + 3, DAY.stop + 1])
@pytest.mark.parametrize(
    ("subs", "whom"),
    [(0, lambda fleet: [ROOT]), (2, lambda fleet: [ROOT]), (2, lambda fleet: [*fleet.subs, ROOT])],
    ids=["flat", "the root of a tree", "a whole tree"],
)
async def test_a_successor_delivers_and_pays_as_its_predecessor_would_have(subs, whom, step):
    undisturbed = await day_with_takeover(subs, step, lambda fleet: [])
    assert max(undisturbed[0]) == 72
    assert await day_with_takeover(subs, step, whom) == undisturbed


async def test_an_award_for_the_predecessors_bid_is_confirmed():
    fleet = Fleet([10] * 3)
    await fleet.plan()
    bids = await fleet.bid()
    fleet.replace_aggregator()
    assert await fleet.award(bids) == 30
    assert delivered_kw(await fleet.activate(range(DAY.start, BLOCK.steps.stop + 1)))[-16:] == [30] * 16


@pytest.mark.parametrize("awarded_kw", [0, 20])
async def test_holds_that_the_predecessor_left_open_follow_the_markets_awards(awarded_kw):
    fleet = Fleet([10] * 3)
    await fleet.plan()
    fleet.awards += [replace(bid, awarded_kw=awarded_kw) for bid in await fleet.bid()]
    fleet.replace_aggregator()
    assert delivered_kw(await fleet.activate(range(DAY.start, BLOCK.steps[2])))[-1] == awarded_kw
    assert sum(map(fleet.held_kw, fleet.devices)) == pytest.approx(awarded_kw)


async def test_an_award_whose_holder_is_lost_with_the_predecessor_is_reported():
    fleet = Fleet([10] * 3)
    await fleet.sell()
    fleet.replace_aggregator()
    fleet.lose(fleet.devices[0])
    replies = await fleet.activate(range(DAY.start, BLOCK.steps[1]))
    assert replies[-1].missing_kw == {"afrr_pos": pytest.approx(10)}


async def test_a_day_that_no_member_knows_is_still_refused():
    with pytest.raises(NoAnswer, match="no planned day"):
        await Fleet([10]).ask(m.Activate(DAY.start, {}), m.Delivered)
