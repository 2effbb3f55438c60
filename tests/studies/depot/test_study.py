import json

import pandas as pd
import pytest

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.studies.depot import load_depot, study_depot

LOG = "device,arrive,leave,energy_kwh\na,2025-05-05 08:10,2025-05-05 17:00,10\n"
FILE = "start: 2025-05-05\ndays: 1\ncharging_log: log.csv\nday_ahead: 50\nlimit_kw: 20\n"


def depot_file(folder, text=FILE, log=LOG):
    (folder / "log.csv").write_text(log)
    (folder / "depot.yaml").write_text(text)
    return folder / "depot.yaml"


def test_the_command_writes_all_nine_strategies(tmp_path):
    assert main(["study", "depot", str(depot_file(tmp_path)), "--out", str(tmp_path / "out")]) == 0
    table = pd.read_csv(tmp_path / "out" / "strategies.csv")
    assert table["code"].tolist() == [f"S{number}" for number in range(1, 10)]
    parts = table[["energy_eur", "demand_eur", "wear_eur", "shortfall_eur"]].sum(axis=1)
    assert table["total_eur"].tolist() == pytest.approx(parts.tolist(), abs=1e-5)
    assert pd.read_csv(tmp_path / "out" / "power.csv")["taper_kw"].sum() / 4 == pytest.approx(10, abs=1e-4)


@pytest.mark.slow
def test_the_example_ranks_the_strategies_as_published(tmp_path):
    assert main(["study", "depot", "--out", str(tmp_path)]) == 0
    cost = {
        name: row["total_eur"]
        for name, row in json.loads((tmp_path / "summary.json").read_text())["strategies"].items()
    }
    assert (
        cost["discharge"]
        < cost["total-cost"]
        <= cost["cheapest-limited"]
        < cost["taper"]
        < cost["uncontrolled"]
    )
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_keys_of_the_file_reach_the_model(tmp_path):
    more = (
        "tariff: {vat: 7%}\nefficiency: 0.8\ntaper: [{soc: 0, power_share: 1}, {soc: 1, power_share: 0.5}]\n"
    )
    depot = load_depot(depot_file(tmp_path, FILE + more))
    assert (depot.tariff.vat, depot.taper, depot.stays.need_kwh[0]) == (0.07, ((0, 1), (1, 0.5)), 8)
    assert (depot.stays.first[0], depot.stays.stop[0]) == (33, 68)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("charger: 3", "line 6.*unknown.*charger_kw"),
        ("load_kw: -1", "at least 0"),
        ("load_kw: none.csv", "no such file"),
        ("only: b", "no car whose id"),
        ("driving_log: log.csv", "one log"),
        ("tariff: 3", "keys with values"),
        ("taper: []", "from 0 to 1"),
        (
            "taper: [{soc: 0, power_share: 1}, {soc: 0.5, power_share: 0.2}, {soc: 1, power_share: 0.1}]",
            "concave",
        ),
        ("ceiling: [{soc: 0, eur_per_kwh: 0.2}, {soc: 1, eur_per_kwh: 0.3}]", "does not fall"),
    ],
)
def test_bad_input_is_named(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        study_depot(depot_file(tmp_path, FILE + more))


def test_an_unknown_strategy_is_refused():
    with pytest.raises(InputError, match="taper"):
        study_depot(strategies=["tapper"])


@pytest.mark.slow
def test_every_kwh_of_the_trondheim_log_is_charged_or_still_missing_at_the_end(shared, tmp_path):
    log = shared / "data" / "ev" / "Dataset 1_EV charging reports.csv"
    prices = shared / "data" / "smard" / "Gro_handelspreise_201901010000_202001312359_Stunde.csv"
    text = f"start: 2019-10-21\ndays: 14\ncharging_log: {log}\nday_ahead: {prices}\nlimit_kw: 40\n"
    depot = load_depot(depot_file(tmp_path, text))
    found = study_depot(depot, ["uncontrolled", "cheapest-limited"]).tables
    table, last_soc = (
        found["strategies"],
        found["stays"].groupby("device", sort=False).last().filter(like="_soc"),
    )
    missing_kwh = depot.stays.capacity_kwh @ (1 - last_soc.to_numpy()) + table["elsewhere_kwh"]
    sessions = pd.read_csv(log, sep=";", decimal=",").dropna(subset="End_plugout")
    days = pd.to_datetime(sessions["Start_plugin"], dayfirst=True).dt.date.astype(str)
    logged_kwh = sessions["El_kWh"][days.between("2019-10-21", "2019-11-03")].sum()
    assert (table["charged_kwh"] + missing_kwh / 0.9).tolist() == pytest.approx([logged_kwh] * 2)
    assert table["peak_kw"][0] > table["peak_kw"][1] == pytest.approx(40)
