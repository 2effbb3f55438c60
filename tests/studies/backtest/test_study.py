"""`firmflex backtest`, as a user calls it."""

import asyncio
import json
import socket
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import firmflex
from firmflex.cli import main
from firmflex.files.scenario_writer import write_scenario
from firmflex.studies.backtest import jobs
from firmflex.timeline import Horizon
from tests.fleets import battery, heat_pump, market, scenario_of

DAYS = Horizon(date(2025, 5, 1), 2)


def arbitrage(*markets):
    store = battery(power_kw=1000, capacity_kwh=2000, soc=0)
    prices = np.tile(np.repeat([20.0, 120.0], 48), 2)
    return scenario_of([store], *markets, horizon=DAYS, prices=prices, planning_rounds=10)


def with_reserve():
    return arbitrage(market("afrr_pos", DAYS, np.tile(np.repeat([0, 40, 0], [16, 16, 64]), 2), step_kw=100))


def test_command_writes_each_yardstick_by_market_and_the_cycles(tmp_path, capsys):
    path, out = write_scenario(with_reserve(), tmp_path / "input"), tmp_path / "out"
    assert main(["backtest", str(path), "--out", str(out), "--workers", "1", "--optimum-days", "1"]) == 0
    assert "Spot only: 73,000 EUR per device and year, scaled from 2 days" in capsys.readouterr().out
    yearly = pd.read_csv(out / "strategies.csv", index_col="strategy").eur_per_device_year
    markets = pd.read_csv(out / "markets.csv").query("type == 'all'")
    by_market = markets.groupby(["strategy", "market"]).eur_per_device_year.sum()
    assert by_market.groupby("strategy").sum().to_dict() == pytest.approx(yearly.to_dict())
    assert yearly.no_control == 0 < yearly.spot_only < yearly.pool
    assert by_market["pool", "afrr_pos"] > 0
    cycles = pd.read_csv(out / "device_types.csv", index_col="strategy").cycles_per_year
    assert (cycles.no_control, cycles.spot_only) == pytest.approx((0, 365))
    (day,) = pd.read_csv(out / "optimum.csv").itertuples()
    assert day.spot_plan_eur < day.pool_eur <= day.optimum_plan_eur + 0.01 <= day.optimum_bound_eur + 0.02
    figures = json.loads((out / "summary.json").read_text())["scenarios"]["input"]
    assert figures["optimum_sample"]["share_of_bound"] == pytest.approx(day.share_of_bound)
    assert "Central optimum" in (out / "report.html").read_text()


def test_periods_are_played_apart_even_in_a_notebook():
    async def in_a_running_loop():
        periods = [(day, day) for day in DAYS.days]
        return firmflex.backtest(arbitrage(), periods=periods, optimum_days=0)

    table = asyncio.run(in_a_running_loop()).tables["strategies"].query("strategy == 'pool'")
    assert list(table.profit_eur) == pytest.approx([200, 200])
    assert table.scenario.iloc[1] == "Scenario, 2025-05-02 to 2025-05-02"


def test_a_price_file_that_ends_early_is_an_error(tmp_path, capsys):
    path = write_scenario(arbitrage(), tmp_path)
    prices = tmp_path / "day_ahead.csv"
    prices.write_text("\n".join(prices.read_text().splitlines()[:-8]))
    assert main(["backtest", str(path), "--out", str(tmp_path / "out")]) == 2
    assert "day_ahead.csv" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"day_ahead_eur_per_mwh": np.ones(100)}, {}, "day_ahead price is missing at 2025-05-02T01:00"),
        (
            {
                "markets": {
                    "fcr": market("fcr", DAYS, capacity_price=None, results={DAYS.first_day: np.ones(6)})
                }
            },
            {},
            "fcr has no marginal price on 2025-05-02",
        ),
        ({"devices": [replace(heat_pump(), site="home")]}, {}, "'heat pump' is planned as a site"),
        ({}, {"periods": [(date(2025, 5, 2), date(2025, 5, 3))]}, "runs only from 2025-05-01 to 2025-05-02"),
        ({}, {"window_days": 0}, "at least 1"),
        ({}, {"time_limit_s": float("nan")}, "0 or more seconds"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(firmflex.InputError, match=message):
        firmflex.backtest(replace(arbitrage(), **changes), **options)


def assert_same_as_in_one_process(**where):
    here, there = (firmflex.backtest(with_reserve(), optimum_days=1, **options) for options in ({}, where))
    for name, table in here.tables.items():
        pd.testing.assert_frame_equal(there.tables[name], table)


@pytest.mark.slow
def test_worker_processes_change_no_result():
    assert_same_as_in_one_process(workers=2)


@pytest.mark.slow
def test_a_dask_cluster_changes_no_result():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        assert_same_as_in_one_process(dask=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 4


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(firmflex.InputError, match="cannot be reached"):
            firmflex.backtest(arbitrage(), optimum_days=0, dask=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
