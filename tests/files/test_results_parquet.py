import sys
from datetime import date

import pandas as pd
import pytest

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.files import results_columns
from firmflex.files.scenario_writer import write_scenario
from firmflex.results import Results
from tests.fleets import battery, scenario_of
from tests.outcomes import files_in, pool_outcome, run_outcome


@pytest.mark.parametrize("outcome", [run_outcome(date(2025, 10, 26), copies=3), pool_outcome(reserved_kw={})])
def test_parquet_holds_the_rows_of_the_csv_files(outcome, tmp_path, monkeypatch):
    monkeypatch.setattr(results_columns, "ROWS_PER_PART", 200)
    for format in ("csv", "parquet"):
        Results(outcome).write(tmp_path / format, format=format)
    tables = sorted((tmp_path / "csv").glob("*.csv"))
    assert [path.stem for path in tables] == sorted(path.stem for path in tmp_path.glob("parquet/*.parquet"))
    for path in tables:
        text = pd.read_csv(path, keep_default_na=False)
        stored = pd.read_parquet(tmp_path / "parquet" / f"{path.stem}.parquet")
        assert list(stored) == list(text)
        for column in text:
            values = [cell.isoformat() if isinstance(cell, pd.Timestamp) else cell for cell in stored[column]]
            assert values == text[column].tolist()


def test_results_in_one_format_replace_those_in_the_other(tmp_path):
    results = Results(run_outcome())
    results.write(tmp_path)
    as_csv = files_in(tmp_path)
    results.write(tmp_path, format="parquet")
    assert not list(tmp_path.glob("*.csv"))
    results.write(tmp_path)
    assert files_in(tmp_path) == as_csv


def test_foreign_parquet_file_and_unknown_format_are_refused(tmp_path):
    (tmp_path / "bids.parquet").write_text("mine")
    for format, cause in (("parquet", "bids.parquet"), ("xlsx", "'xlsx' is unknown")):
        with pytest.raises(InputError, match=cause):
            Results(run_outcome()).write(tmp_path, format=format)
    assert files_in(tmp_path) == {"bids.parquet": b"mine"}


def test_missing_pyarrow_is_reported_before_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert main(["run", "never-read.yaml", "--out", str(tmp_path), "--format", "parquet"]) == 2
    assert ".[parquet]" in capsys.readouterr().err


def test_pool_writes_parquet_on_request(tmp_path):
    path = write_scenario(scenario_of([battery()]), tmp_path)
    options = ["--product", "afrr_neg", "--start", "12:00", "--format", "parquet"]
    assert main(["pool", str(path), "--out", str(tmp_path / "out"), *options]) == 0
    assert pd.read_parquet(tmp_path / "out" / "bids.parquet").power_kw[0] > 0
