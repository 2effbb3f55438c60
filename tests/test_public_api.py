"""What is public must work for good: public_api.txt may grow, but nothing in it may go or change."""

import inspect
import pickle
from dataclasses import fields, is_dataclass
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest

import firmflex
from firmflex import mosaik, openadr, plugins, testing
from firmflex.errors import Problem
from firmflex.web.figure import Figure

# Of these classes only the named members are public.
PARTLY = {
    "Scenario": [],
    "Pool": ["activations"],
    "Devices": [],
    "OpenAdrAgent": ["__init__", "deliver", "play"],
    "StudyResults": ["summary", "tables", "write"],
    "Settings": ["__getitem__"],
    "Stores": [
        *("initial_kwh", "min_kw", "max_kw", "low_kwh", "high_kwh", "keep", "inflow_kwh"),
        *("per_kw_drawn", "per_kw_fed", "feed_cost_eur_per_mwh"),
    ],
}
# With the number of their first arguments that are public, if not all.
MADE_BY_USERS = dict.fromkeys(["BiddingRules", "ShiftingTerms", "Key", "Rule", "VenSettings"]) | {
    "DeviceType": 4,
    "Faults": 3,
}


def signature(function, first=None):
    parameters = [*inspect.signature(function).parameters.values()][:first]
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def described(name, thing):
    short = name.rpartition(".")[2]
    if inspect.isfunction(thing):
        yield "async " * inspect.iscoroutinefunction(thing) + name + signature(thing)
    elif short in MADE_BY_USERS:
        yield name + signature(thing, MADE_BY_USERS[short])
    elif isinstance(thing, type):
        yield name + "".join(f" is a {base.__name__}" for base in thing.__bases__ if base is not object)
        members = {field.name: None for field in fields(thing)} if is_dataclass(thing) else {}
        members |= vars(thing)
        for member in PARTLY.get(short, sorted(one for one in members if not one.startswith("_"))):
            yield from described(f"{name}.{member}", members[member])
    else:
        yield name


def public_api():
    for module in (firmflex, plugins, testing, mosaik, openadr):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for returned in (Figure, Problem):
        yield from described(returned.__name__, returned)


def test_names_and_signatures_stay():
    assert list(public_api()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


def test_functions_can_be_listed_and_sent_to_other_processes():
    assert "run" in dir(firmflex) and pickle.loads(pickle.dumps(firmflex.run)) is firmflex.run


@pytest.mark.parametrize("name", [name for name in firmflex.__all__ if name.islower()] + [*MADE_BY_USERS][:2])
def test_each_argument_refuses_a_wrong_type_by_its_name(name):
    function, sound = getattr(firmflex, name), {"product": "fcr", "start": "12:00"}
    parameters = inspect.signature(function).parameters
    required = {key: sound.get(key, "a.yaml") for key, one in parameters.items() if one.default is one.empty}
    for key in parameters:
        with pytest.raises(firmflex.InputError) as refused:
            function(**required | {key: object()})
        assert [problem.place for problem in refused.value.problems] == [key]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: firmflex.demo_scenario(2.5), "devices: it is 2.5. Give a whole number"),
        (lambda _: firmflex.demo_scenario(True), "devices: it is True"),
        (lambda _: firmflex.demo_scenario(start="2025-05-01"), "Give a datetime.date"),
        (lambda _: firmflex.demo_scenario(start=datetime(2025, 5, 1, 12)), "it is a datetime"),
        (lambda _: firmflex.demo_scenario(start=date.max), "start"),
        (lambda _: firmflex.run(None), "scenario: it is None. Give a Scenario or a path"),
        (lambda given: firmflex.pool(given, "afrr_pos", "12:00", power_kw=float("nan")), "power_kw"),
        (lambda given: firmflex.pool(given, "afrr_pos", "12:00", power_kw=-1), "power_kw"),
        (lambda given: firmflex.pool(given, "afrr_pos", "12:00", minutes=15 * 10**12), "minutes"),
        (lambda given: firmflex.backtest(given, periods=[date(2025, 4, 15)]), "periods"),
        (lambda _: firmflex.study_market(retire_mw={"lignite": "all"}), "a dict from text to a number"),
        (lambda _: firmflex.study_depot(strategies="cheap"), "'cheap' is not a strategy"),
    ],
)
def test_wrong_argument_is_an_input_error(call, words):
    with pytest.raises(firmflex.InputError, match=words):
        call(firmflex.demo_scenario(3))


def test_numpy_numbers_pass():
    assert len(firmflex.demo_scenario(np.int64(3)).devices) == 3
    rules = firmflex.BiddingRules(markup=np.float32(0.5), redispatch=np.False_)
    assert repr(rules) == repr(firmflex.BiddingRules(markup=0.5, redispatch=False))
