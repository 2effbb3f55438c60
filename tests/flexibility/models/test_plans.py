import numpy as np
import pytest

from firmflex.errors import InputError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.models.choice import Choice
from firmflex.flexibility.models.plans import Plan, Plans

POS, NEG, BOTH = Direction.POS, Direction.NEG, Direction.BOTH


def plan(direction, start, power_kw, price=0.0):
    return Plan(direction, start, np.array(power_kw, dtype=float), price)


def test_each_figure_is_taken_from_the_plan_that_is_best_at_it():
    plans = Plans.of(
        [plan(NEG, 0, [1, 1, 1]), plan(NEG, 3, [4, 0, 4, 4]), plan(NEG, 9, [7]), plan(POS, 20, [9] * 9)]
    )
    assert plans.metrics(NEG) == (7, 3, 3.0, 7.0)
    assert Plans.of([]).metrics(POS) == (0, 0, 0, 0)


def test_plans_come_back_as_given_but_for_those_without_power():
    plans = Plans.of([plan(POS, 1, [0, 0]), plan(NEG, 3, [0, 4, 0, 2], 5)])
    ((direction, start, power_kw, price, _),) = plans
    assert (direction, start, power_kw.tolist(), price) == (NEG, 3, [0, 4, 0, 2], 5)


def test_device_uses_the_plan_with_the_most_flexibility_inside_the_window():
    plans = Plans.of([plan(NEG, 0, [9, 9, 9, 1], 10), plan(NEG, 4, [2, 2, 2], 20), plan(POS, 3, [8, 8])])
    power_kw, price = plans.best(NEG, slice(3, 6))
    assert (power_kw.tolist(), price) == ([0, 2, 2], 20)
    assert not plans.best(NEG, slice(10, 12))[0].any()


def test_only_two_sided_plans_make_a_symmetric_offer():
    given = [plan(POS, 1, [3]), plan(NEG, 1, [2]), plan(POS, 2, [9]), plan(NEG, 2, [1])]
    assert Plans.of(given, two_sided=True).best(BOTH, slice(0, 4))[0].tolist() == [0, 2, 0, 0]
    assert not Plans.of(given).best(BOTH, slice(0, 4))[0].any()


def test_mix_gives_named_types_their_model_and_the_rest_the_default():
    choice = Choice.parse("heat_pump=dfo, ev = flexoffer,opentumflex")
    assert [choice.of(kind).name for kind in ("heat_pump", "ev", "pv")] == ["dfo", "flexoffer", "opentumflex"]
    assert Choice.parse(str(choice)) == choice
    assert Choice.parse("ev=dfo").firm(["pv", "battery"])
    assert not Choice.parse("ev=dfo").firm(["pv", "ev"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("best", "'best' is unknown"),
        ("", "'' is unknown"),
        ("car=dfo", "'car' is not a device type"),
        ("battery=dfo", "dfo does not describe the type battery"),
        ("dfo,firm", "both dfo and firm are given for the remaining types"),
        ("ev=dfo,ev=firm", "both dfo and firm are given for ev"),
    ],
)
def test_bad_choice_names_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        Choice.parse(text)
