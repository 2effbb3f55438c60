import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from firmflex.results import Results
from tests.outcomes import files_in, pool_outcome, run_outcome

TABLES = (
    "schedules",
    "reservations",
    "bids",
    "dispatch",
    "trades",
    "activations",
    "settlement",
    "device_types",
)


def lines(folder, name):
    return (folder / name).read_text(encoding="utf-8").splitlines()


def test_files_have_the_documented_columns_and_formats(tmp_path):
    Results(run_outcome()).write(tmp_path)
    assert {name: lines(tmp_path, f"{name}.csv")[:2] for name in TABLES} == {
        "schedules": ["time,device,power_kw", "2025-05-01T00:00:00+02:00,battery-0,1.500000"],
        "reservations": [
            "time,device,product,power_kw,backup_kw",
            "2025-05-01T04:00:00+02:00,battery-0,afrr_pos,1000.000000,0.000000",
        ],
        "bids": [
            "product,start,end,power_kw,price,awarded_kw,price_paid,firmness",
            "afrr_pos,2025-05-01T04:00:00+02:00,2025-05-01T08:00:00+02:00,"
            "1000.000000,10.000000,1000.000000,10.000000,firm",
        ],
        "dispatch": ["time,device,power_kw", "2025-05-01T00:00:00+02:00,battery-0,2.500000"],
        "trades": [
            "market,traded_at,time,power_kw,price_eur_per_mwh",
            "intraday,2025-05-01T07:30:00+02:00,2025-05-01T08:30:00+02:00,-100.000000,85.500000",
        ],
        "activations": [
            "time,product,requested_kw,delivered_kw,tracking_error_kw,shortfall_kwh",
            "2025-05-01T04:00:00+02:00,afrr_pos,400.000000,360.000000,40.000000,10.000000",
        ],
        "settlement": ["device,item,amount_eur", "battery-0,capacity,20.01"],
        "device_types": ["device,type", "battery-0,battery"],
    }


def test_a_residue_below_zero_is_written_as_plain_zero(tmp_path):
    Results(run_outcome()).write(tmp_path)
    assert lines(tmp_path, "schedules.csv")[-1].endswith(",roof-0,0.000000")


def test_reservations_have_rows_only_where_a_share_is_held(tmp_path):
    outcome = run_outcome()
    outcome.reserved_kw["afrr_pos"][2] = 1e-9
    Results(outcome).write(tmp_path)
    assert len(lines(tmp_path, "reservations.csv")) == 1 + 16


def test_what_is_held_beyond_the_award_is_written_as_back_up(tmp_path):
    outcome = run_outcome()
    outcome.reserved_kw["afrr_pos"][2, 16] = 250
    (results := Results(outcome)).write(tmp_path)
    first = [line for line in lines(tmp_path, "reservations.csv") if "T04:00" in line]
    assert [line.split(",")[3:] for line in first] == [
        ["800.000000", "200.000000"],
        ["200.000000", "50.000000"],
    ]
    assert results.reservations[["power_kw", "backup_kw"]].sum().tolist() == [16_000, 250]


def test_settlement_leaves_out_zeros_and_adds_up_to_the_profit(tmp_path):
    Results(run_outcome()).write(tmp_path)
    assert lines(tmp_path, "settlement.csv")[1:] == [
        "battery-0,capacity,20.01",
        "battery-0,wear,-0.07",
        "car-0,capacity,19.99",
        ",imbalance,-1.23",
    ]
    assert json.loads((tmp_path / "summary.json").read_bytes())["profit_eur"] == 38.7


@pytest.mark.parametrize("name", TABLES)
def test_each_frame_equals_its_file_whatever_the_ids(tmp_path, name):
    results = Results(run_outcome(date(2025, 10, 26), device_ids=['a,"b"', "100%s\nfull", "Küche 007"]))
    results.write(tmp_path)
    read = pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False)
    for column in {"time", "start", "end", "traded_at"} & set(read):
        read[column] = pd.to_datetime(read[column], utc=True).dt.tz_convert("Europe/Berlin")
    assert len(read) > 0
    assert read.to_dict("list") == getattr(results, name).to_dict("list")


@pytest.mark.parametrize(("day", "steps"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_a_clock_change_day_has_distinct_times_for_all_its_steps(tmp_path, day, steps):
    Results(run_outcome(day)).write(tmp_path)
    assert len({line.split(",")[0] for line in lines(tmp_path, "dispatch.csv")[1:]}) == steps


def test_a_run_without_bids_has_tables_with_only_a_header(tmp_path):
    results = Results(run_outcome(bids=[], reserved_kw={}))
    results.write(tmp_path)
    assert lines(tmp_path, "reservations.csv") == [",".join(results.reservations.columns)]
    assert lines(tmp_path, "bids.csv") == [",".join(results.bids.columns)]


def test_a_pool_has_no_delivery_and_no_profit(tmp_path):
    results = Results(pool_outcome())
    results.write(tmp_path)
    assert not {"dispatch.csv", "trades.csv", "activations.csv", "settlement.csv"} & set(files_in(tmp_path))
    assert results.dispatch.empty
    assert "profit_eur" not in results.summary


def test_summary_holds_the_headline_figures():
    summary = Results(run_outcome(warnings=["too cold"])).summary
    assert (summary["format"], summary["reserve_mw_h"], summary["warnings"]) == (1, 4, ["too cold"])
    assert (summary["requested_mwh"], summary["delivered_mwh"]) == (0.1, 0.09)
    assert summary["products"]["afrr_pos"]["value_eur"] == 40
    assert summary["products"]["afrr_neg"]["bids_won"] == 0


def test_extra_figures_are_valid_json_and_displace_no_fixed_key(tmp_path):
    figures = {"rounds": np.int64(3), "gap": float("nan"), "profit_eur": 1e6}
    Results(run_outcome(figures=figures)).write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert (summary["rounds"], summary["gap"], summary["profit_eur"]) == (3, None, 38.7)


def test_the_same_outcome_gives_the_same_bytes(tmp_path):
    for name in ("a", "b"):
        Results(run_outcome()).write(tmp_path / name)
    assert files_in(tmp_path / "a") == files_in(tmp_path / "b")
