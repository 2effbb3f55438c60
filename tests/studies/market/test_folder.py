from datetime import date

import pytest

from firmflex import InputError
from firmflex.studies.market import study_market
from firmflex.studies.market.folder import read_system

DAY = date(2019, 1, 1)
FILES = {
    "FPP_XX.csv": (
        "name,technology,fuel,maxPower,minPower,efficiency,rampUp,rampDown,variableCosts,hotStartCosts,"
        "warmStartCosts,coldStartCosts,minOperatingTime,minDowntime,heatExtraction,maxExtraction,company,"
        "heatingDistrict\n"
        "A,lignite,lignite,900,400,0.4,500,500,1.5,30,47,69,10,7,yes,200,One,NW\n"
        "B,open cycle gas turbine,natural gas,600,100,0.35,600,600,5,17,21,29,0,0,no,50,Two,BY\n"
    ),
    "STO_XX.csv": (
        "name,maxPower_charge,maxPower_discharge,efficiency_charge,efficiency_discharge,minSOC,maxSOC,"
        "variableCosts_charge,variableCosts_discharge,natural_inflow,company\n"
    ),
    "IED_XX.csv": ",demand\n0,900\n1,1000\n2,1100\n3,1200\n4,1200\n",
    "FES_XX.csv": ",Wind [MW],Solar [MW]\n0,100,0\n1,100,0\n2,100,5\n3,100,9\n4,100,9\n",
    "CBT_XX.csv": ",Import,Export\n"
    + "".join(f"2019-01-01 {time}:00,10,30\n" for time in ("00:00", "00:15", "00:30", "00:45", "01:00")),
    "Fuel.csv": "tick,lignite,natural gas,co2\n0,2,20,25\n3,2,22,25\n",
    "EmissionFactors.csv": "fuel,emissions\nlignite,0.4\nnatural gas,0.2\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_folder_is_read_onto_quarter_hours(folder):
    system = read_system(folder, DAY)
    assert system.residual_mw.tolist() == [820, 920, 1015, 1111, 1111]
    assert system.fuel_eur_per_mwh["natural gas"].tolist() == [20, 20, 20, 22, 22]
    assert (system.plants.heat_mw.tolist(), system.plants.open_cycle.tolist()) == ([200, 0], [False, True])
    assert system.warnings == []


def test_the_study_runs_as_far_as_the_shortest_series_and_says_so(folder):
    (folder / "FES_XX.csv").write_text(",Wind [MW]\n0,100\n1,100\n2,100\n")
    results = study_market(folder, "2019-01-01")
    assert len(results.tables["prices"]) == 3
    assert "ends with FES_XX.csv" in results.warnings[0]


def test_heat_and_reserve_demand_open_their_markets(folder):
    (folder / "heat_demand.csv").write_text("NW\n" + "150\n" * 5)
    (folder / "calls.csv").write_text("pos_mw,neg_mw,pos_called_mw,neg_called_mw\n" + "20,30,0,10\n" * 5)
    tables = study_market(folder, DAY, reserve=folder / "calls.csv").tables
    assert tables["heat"]["price_NW"].gt(0).all()
    assert tables["reserve"]["neg_called_mw"].tolist() == [10] * 5


def test_a_start_that_the_files_contradict_gives_a_warning(folder):
    assert "CBT_XX.csv starts at 2019-01-01" in read_system(folder, date(2019, 7, 1)).warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("FPP_XX.csv", "900,400", "900,950", "line 2: minPower is above maxPower"),
        ("FPP_XX.csv", "0.35", "35", "line 3: efficiency is out of range"),
        ("FPP_XX.csv", "rampUp", "ramp", "rampup is missing"),
        ("FPP_XX.csv", "\nB,", "\n=B,", "starts like a formula"),
        ("IED_XX.csv", "1100", "", "line 4: demand is missing"),
        ("IED_XX.csv", "2,1100\n", "", "3 is not the quarter hour after 1"),
        ("CBT_XX.csv", "00:15", "00:20", "not the quarter hour after"),
        ("Fuel.csv", "lignite", "peat", "lignite is missing"),
        ("Fuel.csv", "\n3,", "\n0,", "tick does not rise"),
        ("Fuel.csv", "\n0,", "\n1,", "no prices for tick 0"),
        ("EmissionFactors.csv", "lignite", "peat", "'lignite' has no emission factor"),
    ],
)
def test_a_fault_is_named_with_its_place(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(InputError, match=message):
        read_system(folder, DAY)


def test_a_missing_file_or_start_is_refused(folder):
    with pytest.raises(InputError, match="do not say when they begin"):
        study_market(folder)
    (folder / "IED_XX.csv").unlink()
    with pytest.raises(InputError, match="no files are named IED"):
        read_system(folder, DAY)
