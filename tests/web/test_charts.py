from datetime import date

import numpy as np
import pytest

from firmflex.timeline import Horizon
from firmflex.web.axes import time_ticks, value_axis
from firmflex.web.charts import Layer, bar_chart, step_chart


@pytest.mark.parametrize(
    ("least", "most", "labels"),
    [
        (0, 0, "0.0 0.2 0.4 0.6 0.8 1.0"),
        (0, 1e-12, "0.0 0.2 0.4 0.6 0.8 1.0"),
        (-1e-5, 3.00001, "0 1 2 3"),
        (-130, 170, "−200 −100 0 100 200"),
        (-0.03, -0.01, "−0.03 −0.02 −0.01 0.00"),
    ],
)
def test_value_ticks_are_round_and_include_zero(least, most, labels):
    assert [tick.label for tick in value_axis(least, most).ticks] == labels.split()


@pytest.mark.parametrize(
    ("day", "before", "steps"), [(date(2025, 3, 30), 12, 92), (date(2025, 10, 26), 20, 100)]
)
def test_time_ticks_follow_the_local_clock_through_a_change(day, before, steps):
    ticks = time_ticks(Horizon(day), Horizon(day).steps)
    assert [tick.label for tick in ticks] == [f"{hour % 24:02}:00" for hour in range(0, 25, 4)]
    assert ticks[1].percent == pytest.approx(100 * before / steps, abs=1e-3)


@pytest.mark.parametrize("days", [2, 3, 4, 7, 31])
def test_several_days_get_a_few_dated_ticks(days):
    horizon = Horizon(date(2025, 5, 1), days)
    ticks = time_ticks(horizon, horizon.steps)
    assert ticks[0].label == "1 May"
    assert 3 <= len(ticks) <= 7


def test_areas_stack_and_hold_for_whole_steps():
    horizon = Horizon(date(2025, 5, 1))
    areas = [Layer("a", np.array([1.0, 3.0]), "red"), Layer("b", np.array([3.0, 1.0]), "blue")]
    chart = step_chart("Cover", "kW", horizon, horizon.steps[:2], areas)
    assert 'd="M0 750H1V250H2L2 1000H0Z"' in chart
    assert 'd="M0 0H2L2 250H1V750H0Z"' in chart


def test_bars_run_either_way_from_zero():
    chart = bar_chart("Money", "EUR", {"income": 30, "cost": -10})
    assert 'x="25.0%" width="75.0%"' in chart
    assert 'x="0.0%" width="25.0%"' in chart


def test_a_line_has_gaps_where_nothing_is_known():
    horizon, line = Horizon(date(2025, 5, 1)), Layer("a", np.array([np.nan, 1, np.nan, 0, 1]), "red")
    assert 'd="M1 0H2M3 1000H4V0H5"' in step_chart("Power", "kW", horizon, horizon.steps[:5], lines=[line])
