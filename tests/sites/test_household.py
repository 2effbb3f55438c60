from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from firmflex.errors import InputError
from firmflex.files.opentumflex_input import SERIES, read_household
from firmflex.sites.household import schedule_household

SCENARIOS = ("pv", "hp", "ev", "simple_house", "fromfile", "apartment")
PROPERTIES = [
    ("sto", "stocap", 10),
    ("boiler", "maxpow", 4),
    ("bat", "stocap", 4),
    ("bat", "maxpow", 2),
    ("ev", "stocap", 20),
    ("ev", "maxpow", 10),
    ("ev", "initSOC", 20),
    ("ev", "endSOC", 70),
]
STEPS = [(3, 0, 2, 0.5, 0.2 + step / 100, 0.1, 0.07) for step in range(12)]


def input_csv(folder, properties=PROPERTIES):
    rows = [["", "parameter", "value", *SERIES]]
    rows += [[*row, *[""] * len(SERIES)] for row in properties]
    rows += [[step, "", "", *row] for step, row in enumerate(STEPS)]
    (folder / "input.csv").write_text("\n".join(";".join(map(str, row)) for row in rows))
    return folder / "input.csv"


@pytest.mark.parametrize("name", SCENARIOS)
def test_schedule_balances_and_costs_no_more_than_the_saved_one(shared, name):
    folder = shared / "data/opentumflex" / name
    home, saved = read_household(folder), pd.read_csv(folder / "schedule.csv")
    found = schedule_household(home)
    s = pd.DataFrame(found.series)
    assert set(s) <= set(saved)
    made = s.PV_power + s.CHP_elec_pow + s.bat_output_power + s.grid_import
    used = saved.Last_elec + s.HP_elec_power + s.EV_power + s.bat_input_power + s.grid_export
    np.testing.assert_allclose(made, used, atol=1e-6)
    np.testing.assert_allclose(s.HP_elec_power, s.HP_operation * saved.HP_ele_run, atol=1e-9)
    np.testing.assert_allclose(s.CHP_heat_pow, s.CHP_operation * saved.CHP_heat_run, atol=1e-9)
    heat_kw = s.HP_operation * saved.HP_heat_run + s.CHP_heat_pow + s.boiler_heat_power - saved.Last_heat
    np.testing.assert_allclose(s.SOC_heat, 100 * home.heat_store.soc + heat_kw.cumsum() / 0.6, atol=1e-6)
    assert s.SOC_heat.between(10 - 1e-6, 90 + 1e-6).all()
    for state in ("SOC_heat", "bat_SOC", "EV_SOC"):
        assert s[state].iloc[-1] >= saved[state].iloc[-1] - 1e-6
    gas_kw = s.boiler_heat_power / home.boiler_efficiency + s.CHP_operation * saved.CHP_gas_run
    bill = s.grid_import * home.import_eur_per_kwh - s.grid_export * home.export_eur_per_kwh
    assert found.cost_eur == pytest.approx((bill + gas_kw * home.gas_eur_per_kwh).sum() / 4)
    assert found.cost_eur <= min(
        1.001 * saved["min cost"].sum(), 1.005 * 8.146 if name == "apartment" else 99
    )


def test_input_file_gives_the_household_that_opentumflex_made_of_it(shared):
    given, saved = (
        read_household(shared / "data/opentumflex" / name) for name in ("input_data.csv", "fromfile")
    )
    assert (given.car, given.battery, given.heat_pump) == (saved.car, saved.battery, None)
    assert len(given.warnings) == 2


def test_workbook_reads_like_the_csv(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "properties"
    for row in [(None, "parameter", "value"), *PROPERTIES]:
        book.active.append(row)
    sheet = book.create_sheet("time_series")
    for row in [(None, *SERIES), *((step, *row) for step, row in enumerate(STEPS))]:
        sheet.append(row)
    book.save(tmp_path / "input.xlsx")
    one, other = read_household(tmp_path / "input.xlsx"), read_household(input_csv(tmp_path))
    assert (one.car, one.battery, one.step_count) == (other.car, other.battery, 12)
    assert schedule_household(one).cost_eur == pytest.approx(schedule_household(other).cost_eur)


def test_end_soc_is_a_target_on_request(tmp_path):
    assert "endSOC" in read_household(input_csv(tmp_path)).warnings[0]
    series = schedule_household(read_household(input_csv(tmp_path), reach_end_soc=True)).series
    assert series["EV_SOC"][-1] == pytest.approx(70)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("batt", "eta", 1), "'batt' is unknown"),
        (("bat", "size", 1), "'size' is unknown"),
        (("bat", "initSOC", 120), "at most 100"),
        (("bat", "stocap", 3), "given twice"),
        (("bat", "eta", 0), "eta of bat is 0"),
    ],
)
def test_bad_property_is_named(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        read_household(input_csv(tmp_path, [*PROPERTIES, row]))


def test_heat_demand_beyond_reach_names_its_step(tmp_path):
    home = read_household(input_csv(tmp_path))
    demand_kw = np.where(np.arange(12) == 5, 40.0, 1.0)
    with pytest.raises(InputError, match=r"heat demand cannot be met at step 5 \(01:15\)"):
        schedule_household(replace(home, heat_demand_kw=demand_kw))
