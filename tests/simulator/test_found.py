"""Schedules that once broke a promise."""

from tests.simulator.checks import examine
from tests.simulator.schedule import Fault, Schedule, Setup


def test_sub_aggregator_is_not_paid_for_steps_in_which_others_stood_in():
    setup, fault = Setup(tree=True, backup=True), Fault("crash after commit", "devices-1", 129, 1000)
    skew_s = {"devices-2": 54, "market": -4}
    assert examine(Schedule(1968, setup, mild=False, delay_s=0.5, faults=(fault,), skew_s=skew_s)) == []
