import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firmflex.errors import InputError
from firmflex.studies.output import Headline, Section, StudyResults, local_times
from firmflex.timeline import Horizon
from firmflex.web.charts import bar_chart


def results(name="prices"):
    steps = Horizon(date(2019, 10, 27)).steps
    table = pd.DataFrame({"time": local_times(steps, "Europe/Berlin"), "value": -1e-9})
    section = Section("<b>Costs", "Text", [bar_chart("Cost", "EUR", {"a": 1})], pd.DataFrame({"n": [1200]}))
    figures = {"mean": np.float64(1.5), "by_fuel": {"gas": np.nan}}
    return StudyResults("market", "A day", {name: table}, figures, [Headline("Mean", 1.5)], [section])


def test_tables_are_written_with_offsets_and_without_negative_zeros(tmp_path):
    results().write(tmp_path)
    lines = (tmp_path / "prices.csv").read_text().splitlines()
    assert lines[:2] == ["time,value", "2019-10-27T00:00:00+02:00,0.0"]
    assert lines[-1] == "2019-10-27T23:45:00+01:00,0.0"


def test_the_summary_has_a_format_and_null_for_undefined_figures(tmp_path):
    results().write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["mean"], summary["by_fuel"]) == (1, 1.5, {"gas": None})


def test_the_report_escapes_text_and_shows_charts_and_tables(tmp_path):
    results().write(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;Costs" in report
    assert '<figure class="chart">' in report
    assert "<td>1,200</td>" in report


def test_earlier_results_are_replaced_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    results("old").write(tmp_path)
    results("new").write(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        "notes.txt",
        "new.csv",
        "report.html",
        "summary.json",
    }


def test_a_users_file_with_a_tables_name_is_not_overwritten(tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    with pytest.raises(InputError, match=r"prices\.csv"):
        results().write(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
