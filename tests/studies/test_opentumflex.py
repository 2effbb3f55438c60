import json
import shutil

import numpy as np
import pandas as pd
import pytest

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.flexibility.models import opentumflex_rules as rules
from firmflex.studies.flex import flex

HOUSEHOLDS = ("apartment", "ev", "fromfile", "hp", "pv", "simple_house")
PROPERTIES = [("pv", "maxpow", 4), ("bat", "maxpow", 2), ("bat", "stocap", 4), ("bat", "eta", 0.9)]


def write_input(path):
    properties = pd.DataFrame(PROPERTIES, columns=["device", "parameter", "value"]).set_index("device")
    sun = np.sin(np.linspace(-2, 5, 96)).clip(min=0).round(3)
    series = pd.DataFrame({"temperature": 5.0, "solar_power": sun, "load_heat": 0.0, "load_elec": 0.5})
    series = series.assign(ele_price_in=0.3, gas_price=0.07, ele_price_out=0.1, ev_aval=0)
    if path.suffix == ".csv":
        pd.concat([properties, series]).to_csv(path, sep=";")
    else:
        with pd.ExcelWriter(path) as book:
            properties.to_excel(book, sheet_name="properties")
            series.to_excel(book, sheet_name="time_series")
    return path


@pytest.mark.parametrize("name", HOUSEHOLDS)
def test_saved_schedule_gives_the_saved_offers(name, shared, tmp_path):
    folder = shared / "data/opentumflex" / name
    flex(folder).write(tmp_path)
    saved_files = list(folder.glob("flex_*.csv"))
    assert saved_files
    for path in saved_files:
        saved = pd.read_csv(path).drop(columns="time")
        ours = pd.read_csv(tmp_path / f"{path.stem.removeprefix('flex_')}_flex_offers.csv", sep=";")
        assert list(ours) == list(saved)
        np.testing.assert_allclose(ours, saved, rtol=0, atol=1e-6)


def test_alf_files_match_the_native_ones(shared, tmp_path):
    folder = shared / "data/opentumflex/apartment"
    flex(folder).write(tmp_path)
    assert {path.name for path in (folder / "output").iterdir()} < {path.name for path in tmp_path.iterdir()}
    # OpenTUMFlex leaves the car's ALF file empty.
    for device in ("bat", "chp", "hp", "pv"):
        name = f"2019-12-18_{device}Flex-Angebot.csv"
        ours, native = (pd.read_csv(place / name, sep=";") for place in (tmp_path, folder / "output"))
        pd.testing.assert_frame_equal(ours, native, check_dtype=False, rtol=0, atol=1e-9)


def test_over_a_quarter_of_the_saved_battery_offers_leave_the_band(shared):
    summaries = [flex(shared / "data/opentumflex" / name).summary for name in HOUSEHOLDS]
    assert sum(summary["battery_offers"] for summary in summaries) == 312
    assert sum(summary["battery_offers_outside_band"] for summary in summaries) == 85


def test_csv_and_workbook_give_the_same_offer_tables(tmp_path):
    for kind in ("csv", "xlsx"):
        path = write_input(tmp_path / f"input.{kind}")
        assert main(["flex", str(path), "--day", "2025-07-01", "--out", str(tmp_path / kind)]) == 0
    assert json.loads((tmp_path / "csv/summary.json").read_text())["firm"] is False
    for name in ("bat_flex_offers.csv", "2025-07-01_pvFlex-Angebot.csv"):
        assert (tmp_path / "csv" / name).read_text() == (tmp_path / "xlsx" / name).read_text()
    alf = pd.read_csv(tmp_path / "csv/2025-07-01_pvFlex-Angebot.csv", sep=";")
    assert alf["Uhrzeit"][48] == "2025-07-01 12:00 +0200"
    assert alf["Leistung-"][48] == -alf["Leistung_Plan"][48] < -3
    assert pd.read_csv(tmp_path / "csv/bat_flex_offers.csv", sep=";")["Pos_E"].any()


def test_household_refuses_another_model(tmp_path):
    with pytest.raises(InputError, match="Choose opentumflex"):
        flex(write_input(tmp_path / "input.csv"), "dfo")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table[:-1], "there are 95 rows, but the forecast has 96"),
        (lambda table: table.drop(columns="PV_power"), "pv_power is missing"),
        (lambda table: table.assign(bat_SOC="full"), "schedule.csv, line 2"),
    ],
)
def test_damaged_saved_schedule_names_its_fault(damage, message, shared, tmp_path):
    for name in ("devices.json", "forecast.csv"):
        shutil.copyfile(shared / "data/opentumflex/pv" / name, tmp_path / name)
    damage(pd.read_csv(shared / "data/opentumflex/pv/schedule.csv")).to_csv(tmp_path / "schedule.csv")
    with pytest.raises(InputError, match=message):
        flex(tmp_path)


def test_car_whose_power_never_falls_offers_power_but_no_energy():
    offers = rules.ev_offers(10, np.array([0, 5.0, 0, 5.0]), [slice(0, 3)], np.full(4, 0.3))
    assert offers["Pos_P"].tolist() == [0, 5, 0, 5]
    assert offers["Pos_E"].tolist() == [0, 1.25, 0, 0]


def test_compare_sends_a_household_to_flex(tmp_path, capsys):
    assert main(["compare", str(write_input(tmp_path / "input.csv")), "--out", str(tmp_path / "out")]) == 2
    assert "firmflex flex" in capsys.readouterr().err
