import json
import subprocess
import sys

import pytest

from firmflex.cli import command_names, main
from firmflex.files.scenario_writer import write_scenario
from tests.fleets import battery, market, scenario_of


@pytest.fixture
def scenario(tmp_path):
    return str(
        write_scenario(scenario_of([battery()], market("afrr_pos", activation=0.5)), tmp_path / "input")
    )


def test_help_of_every_command_loads_no_heavy_library():
    program = (
        "import contextlib, sys\n"
        "from firmflex.cli import command_names, main\n"
        "for command in command_names():\n"
        "    with contextlib.suppress(SystemExit): main([command, '--help'])\n"
        "print({'numpy', 'pandas', 'numba', 'mango', 'highspy', 'rich', 'yaml'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert shown.count("usage: firmflex") == len(command_names()) >= 5
    assert shown.endswith("set()\n")


@pytest.mark.slow
def test_demo_sells_whole_megawatts_and_says_that_it_is_synthetic(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    sizes = [float(line.split(",")[3]) for line in (tmp_path / "bids.csv").read_text().splitlines()[1:]]
    assert sizes and all(size % 1000 == 0 for size in sizes)
    assert summary["delivered_mwh"] == summary["requested_mwh"] > 0
    assert "synthetic" in capsys.readouterr().out


def test_failed_run_exits_2_and_leaves_earlier_results(scenario, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", scenario, "--out", str(out)]) == 0
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    devices = tmp_path / "input" / "devices.csv"
    devices.write_text(devices.read_text().replace("0.5", "50"))
    assert main(["run", scenario, "--out", str(out)]) == 2
    assert "devices.csv, line 2, device 'battery': soc is 50" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_broker_that_is_down_exits_2(scenario, mosquitto, tmp_path, capsys):
    mosquitto.stop()
    assert main(["run", scenario, "--out", str(tmp_path / "out"), "--broker", mosquitto.url]) == 2
    assert "cannot be reached" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_pool_passes_its_options_on(scenario, tmp_path):
    options = ["--product=afrr_neg", "--start=12:00", "--minutes=60", "--power-kw=4", "--method=freqmatch"]
    assert main(["pool", scenario, *options, "--out", str(tmp_path / "out")]) == 0
    row = (tmp_path / "out" / "bids.csv").read_text().splitlines()[1]
    assert row.startswith("afrr_neg,2025-05-01T12:00:00+02:00,2025-05-01T13:00:00+02:00,4.000000,")


def test_refusal_names_an_option_as_it_was_typed(scenario, tmp_path, capsys):
    options = ["--product=afrr_neg", "--start", "12:00", "--power-kw=-1", "--out", str(tmp_path / "out")]
    assert main(["pool", scenario, *options]) == 2
    assert capsys.readouterr().err.startswith("firmflex: --power-kw: ")
