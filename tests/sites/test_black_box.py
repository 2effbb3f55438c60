from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest

from firmflex.devices.kinds import Device
from firmflex.errors import InputError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP
from firmflex.sites import black_box
from tests.fleets import DAY, battery
from tests.sites.homes import home, plan, started

PRICES = 60 + 40 * np.sin(np.arange(96) / 15)
LEVELS = np.random.default_rng(0).uniform(1, 3, (60, 4))
EXAMPLES = -np.repeat(LEVELS, 24, axis=1)


def box(**rules):
    return home(Device("box", "black_box", {}), examples=tuple(EXAMPLES), **rules)


def offers(site_plan):
    return (
        started(site_plan).group.envelopes(Direction.POS, DAY.steps[40:44], np.zeros(4)).table[:, CAP].any()
    )


def draws_at_least_46_kwh(device, plan_kw):
    return -plan_kw.sum() / 4 >= 46


def test_decoder_keeps_examples_and_maps_a_wild_wish_into_the_learnt_set():
    decoder, wish_kw = black_box.Decoder(EXAMPLES), -np.repeat([5.0, 0, 2, 2], 24)
    assert all(map(decoder.contains, EXAMPLES)) and not decoder.contains(wish_kw)
    decoded_kw = decoder.decode(wish_kw)
    assert decoder.contains(decoded_kw)
    assert np.linalg.norm(decoded_kw - wish_kw) < np.linalg.norm(EXAMPLES.mean(axis=0) - wish_kw)


def test_site_with_an_unchecked_black_box_offers_nothing():
    found = plan([box(), home(battery())], PRICES / 100)
    assert not offers(found) and "no check has accepted" in found.warnings[0]


def test_black_box_runs_only_what_its_own_check_accepts(monkeypatch):
    point = EntryPoint("own", f"{__name__}:draws_at_least_46_kwh", black_box.CHECKS)
    monkeypatch.setattr(black_box, "entry_points", lambda group: EntryPoints([point]))
    found = plan([box(check="own"), home(battery(schedule_kw=0))], PRICES)
    assert offers(found) and found.warnings == []
    assert -plan([box()], PRICES).power_kw.sum() / 4 < 46 <= -found.power_kw[0].sum() / 4


def test_check_by_examples_takes_the_cheapest_example():
    found = plan([box(check="examples")], PRICES)
    np.testing.assert_array_equal(found.power_kw[0], EXAMPLES[(EXAMPLES @ PRICES).argmax()])


def test_unknown_check_is_refused():
    with pytest.raises(InputError, match="the check 'mine' is unknown"):
        plan([box(check="mine")])
