import re

import numpy as np
import pandas as pd

from firmflex.web.charts import BLUE, Layer
from firmflex.web.line_chart import line_chart, time_chart


def points(chart):
    path = re.search(r'class="line"[^>]* d="M([^"]*)"', chart).group(1)
    return [tuple(map(int, point.split())) for point in path.split("L")]


def test_a_year_is_thinned_without_losing_a_spike():
    values = np.zeros(35_040)
    values[20_001] = 100
    times = pd.date_range("2019-01-01", periods=len(values), freq="15min", tz="Europe/Berlin")
    chart = time_chart("Price", "EUR/MWh", times, [Layer("spot", values, BLUE)])
    assert len(chart) < 20_000
    assert (571, 0) in points(chart)
    assert "31 Dec" in chart


def test_a_logarithmic_axis_spaces_powers_of_ten_evenly():
    chart = line_chart(
        "Profit", "EUR", "MW", [10, 100, 1000], [Layer("a", np.ones(3), BLUE)], logarithmic=True
    )
    assert [x for x, _ in points(chart)] == [0, 500, 1000]


def test_missing_values_are_left_out():
    chart = line_chart("Profit", "EUR", "MW", [0, 5, 10], [Layer("a", np.array([0, np.nan, 1]), BLUE)])
    assert points(chart) == [(0, 1000), (1000, 0)]
