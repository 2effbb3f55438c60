import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import firmflex
from firmflex.aggregation.backup import Backup
from firmflex.errors import InputError
from firmflex.files.results_reader import ResultsFolder
from firmflex.files.scenario_writer import write_scenario
from firmflex.results import Results
from tests.fleets import battery, market, scenario_of
from tests.outcomes import pool_outcome, run_outcome


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("make", [run_outcome, pool_outcome])
def test_results_read_back_as_they_were_written(tmp_path, make, format):
    outcome = make(day=date(2025, 10, 26), device_ids=['a,"b"\n', "NA", "007"])
    Results(outcome).write(tmp_path, format=format)
    read = ResultsFolder(tmp_path).read()
    for table in ("schedules", "reservations", "bids", "dispatch", "activations", "device_types"):
        assert getattr(Results(read), table).equals(getattr(Results(outcome), table)), table
    assert Results(read).summary == Results(outcome).summary | {"firm": True}


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_tables_without_rows_read_back(tmp_path, format):
    outcome = run_outcome(bids=[], reserved_kw={})
    delivery = replace(outcome.delivery, activations=[], device_cents={}, aggregator_cents={})
    Results(replace(outcome, delivery=delivery)).write(tmp_path, format=format)
    read = ResultsFolder(tmp_path).read()
    assert (read.bids, read.reserved_kw, read.delivery.activations) == ([], {}, [])


def test_a_back_up_margin_passes_the_audit_and_reads_back_with_the_minutes(tmp_path, audit):
    devices = [battery(f"b{number}", capacity_kwh=40 + number) for number in range(4)]
    terms = market("afrr_pos", price=np.repeat([20.0, 0, 0, 0, 0, 0], 16), activation=0.5)
    scenario = scenario_of(devices, terms, backup=Backup(largest_unit=True))
    (results := firmflex.run(scenario)).write(tmp_path / "out")
    checked = audit(write_scenario(scenario, tmp_path), tmp_path / "out")
    assert checked.returncode == 0, checked.stdout + checked.stderr
    assert (results.reservations.groupby("time").backup_kw.sum() > 0).all()
    read, played = ResultsFolder(tmp_path / "out").read(), results._outcome
    assert read.reserved_kw["afrr_pos"] == pytest.approx(played.reserved_kw["afrr_pos"], abs=2e-6)
    assert read.delivery.tenders == played.delivery.tenders != []
    first = read.delivery.standings[scenario.horizon.steps.start]
    assert first.covered_kw["afrr_pos"] > first.held_kw["afrr_pos"]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("summary.json", '"firmflex"', '"other"', "did not write it"),
        ("summary.json", '"run"', '"flex"', "results of flex"),
        ("summary.json", '"format": 1', '"format": 2', "format 2"),
        ("summary.json", "Europe/Berlin", "Mars", "damaged"),
        ("summary.json", "{", "", "damaged"),
        ("minutes.json", '"format":1', '"format":2', "cannot be read"),
        ("bids.csv", "afrr_pos", "lottery", "no product"),
        ("bids.csv", ",", ";", "no column product"),
        ("schedules.csv", "1.500000", "", "cannot be read"),
        ("schedules.csv", "2025-05-01T23", "2025-05-02T23", "outside the days"),
        ("dispatch.csv", "car-0", "bus-0", "'bus-0' is not in"),
        ("device_types.csv", "car-0", "roof-0", "3 distinct devices"),
        ("settlement.csv", "20.01", "21.01", "does not add up"),
    ],
)
def test_a_changed_file_is_named_with_the_cause(tmp_path, name, old, new, cause):
    Results(run_outcome()).write(tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=cause) as error:
        ResultsFolder(tmp_path).read()
    assert error.value.problems[0].place in (str(tmp_path / name), str(tmp_path))


@pytest.mark.parametrize("name", ["bids", "schedules", "settlement"])
def test_a_table_that_lost_its_last_row_is_refused(tmp_path, name):
    Results(run_outcome()).write(tmp_path)
    file = tmp_path / f"{name}.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match=file.name):
        ResultsFolder(tmp_path).read()


def test_anything_but_a_whole_results_folder_is_refused(tmp_path):
    Results(run_outcome()).write(tmp_path / "out")
    (tmp_path / "out" / "bids.csv").unlink()
    causes = {
        ".": "no summary.json",
        "none": "no such folder",
        "out/report.html": "not a folder",
        "out": "missing",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            ResultsFolder(tmp_path / name)


def test_results_without_minutes_still_open(tmp_path):
    Results(run_outcome()).write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["files"].remove("minutes.json")
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "minutes.json").unlink()
    assert ResultsFolder(tmp_path).read().delivery.spot_only_cents is None
