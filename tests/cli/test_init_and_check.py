"""`firmflex init`, `check` and `schema`."""

import json

import pytest
import yaml
from jsonschema import Draft7Validator

from firmflex.cli import main
from firmflex.files import schema
from firmflex.files.scenario import load_scenario
from firmflex.files.settings import MARKET_SETTINGS, SCENARIO_SETTINGS, Setting, Type

BATTERY = {
    "id": 7,
    "type": "battery",
    "power_kw": "3 kW",
    "capacity_kwh": 5,
    "efficiency": 0.9,
    "soc": "50 %",
}
SMALL = {"start": "2025-05-01", "day_ahead": "prices.csv", "devices": [BATTERY]}


def faults(document):
    as_editors_see_it = json.loads(json.dumps(document, default=str))
    return [
        error.message for error in Draft7Validator(schema.scenario_schema()).iter_errors(as_editors_see_it)
    ]


@pytest.mark.parametrize("devices", [1, 37])
def test_starter_has_the_chosen_size_and_passes_the_check_and_the_schema(tmp_path, capsys, devices):
    path = tmp_path / "new" / "scenario.yaml"
    assert main(["init", str(path.parent), "--devices", str(devices), "--start", "2025-10-26"]) == 0
    assert len(load_scenario(path).devices) == devices
    assert main(["check", str(path)]) == 0
    out = capsys.readouterr().out
    assert f"Devices: {devices}\n" in out and "100 quarter hours" in out
    assert faults(yaml.safe_load(path.read_text())) == []
    assert all(setting.meaning in path.read_text() for setting in (*SCENARIO_SETTINGS, *MARKET_SETTINGS))


def test_starter_points_editors_to_the_schema_that_the_command_prints(tmp_path, capsys):
    assert main(["schema"]) == 0
    printed = json.loads(capsys.readouterr().out)
    Draft7Validator.check_schema(printed)
    main(["init", str(tmp_path)])
    comment, _, name = (tmp_path / "scenario.yaml").read_text().splitlines()[0].partition("=")
    assert (comment, json.loads((tmp_path / name).read_text())) == (
        "# yaml-language-server: $schema",
        printed,
    )


def test_init_replaces_nothing_unless_forced(tmp_path, capsys):
    (tmp_path / "devices.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("devices.csv", "mine")]
    assert main(["init", str(tmp_path), "--force"]) == 0


def test_check_shows_values_as_understood_and_finds_what_only_the_fleet_shows(tmp_path, capsys):
    (tmp_path / "prices.csv").write_text("Zeit;Preis\n01.05.2025 00:00;1.234,5\n01.05.2025 12:00;0,5")

    def check(**keys):
        (tmp_path / "s.yaml").write_text(json.dumps(SMALL | {"devices": [BATTERY | keys]}))
        return main(["check", str(tmp_path / "s.yaml")]), *capsys.readouterr()

    code, out, err = check(min_soc=0.9)
    assert code == 0 and "0.5 to 1234.5" in out and "    soc: 0.5\n" in out and "out of reach" in err
    code, out, err = check(min_soc=0.9, max_soc=0.8)
    assert (code, out) == (2, "") and "min_soc is above max_soc" in err


@pytest.mark.parametrize(
    "keys",
    [
        {"dayz": 1},
        {"days": 0},
        {"recovery_lead_minutes": 20},
        {"day_ahead": {"column": "a"}},
        {"day_ahead": {"file": "a", "fill": "maybe"}},
        {"devices": [BATTERY | {"type": "batery"}]},
        {"devices": [BATTERY | {"cop": 3}]},
        {"devices": [BATTERY | {"soc": 1.5}]},
        {"devices": [BATTERY | {"capacity_kwh": "sun"}]},
        {"devices": [{"id": "a", "type": "pv"}]},
        {"markets": {"afrr": {}}},
        {"rules": {"intraday_tick": 1}},
        {"forecasts": {"series": {"sun": {"error": -1}}}},
        {"balancing_groups": [{"device": "a"}]},
        {"markets": {"fcr": {"activation": 2}}},
        {"markets": {"fcr": {"energy_price": 2}}},
        {"markets": {"mfrr_pos": {"activation": -0.5}}},
        {"backup": {"failure_rate": 2}},
        {"sites": [{"id": "a", "import_limit": 1}]},
        {"sites": [{"id": "a", "solver": "best"}]},
        {"feeders": [{"id": "a", "heat_demand_kw": 1}]},
        {"curves": {"cop": {"of": "outdoor", "at": [1]}}},
        {"curves": {"cop": {"of": "outdoor", "at": 1, "values": [1]}}},
        {"devices": [BATTERY | {"on_off": "sometimes"}]},
        {"ev_sessions": [{"device": "a", "arrive": "1", "leave": "2", "soc": 40, "target_soc": 1}]},
    ],
)
def test_schema_marks_a_fault(keys):
    assert faults(SMALL | {"x-mine": 1, "series": ["a", {"file": "b", "counter": True}]}) == []
    assert faults(SMALL | keys)


def test_schema_follows_the_table_of_keys(monkeypatch):
    added = Setting("tariff", Type.NUMBER, "A new key", least=0)
    monkeypatch.setattr(schema, "SCENARIO_SETTINGS", (*SCENARIO_SETTINGS, added))
    assert (faults(SMALL | {"tariff": 1}), len(faults(SMALL | {"tariff": -1}))) == ([], 1)


@pytest.mark.parametrize("name", ["apartment", "may-day"])
def test_schema_accepts_the_real_scenarios(shared, name):
    assert faults(yaml.safe_load((shared / "scenarios" / name / "scenario.yaml").read_text())) == []
