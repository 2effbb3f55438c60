import re
from contextlib import nullcontext
from datetime import date, time
from pathlib import Path

import pytest

from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Session
from firmflex.errors import InputError
from firmflex.files.scenario import load_scenario
from tests.exports import xlsx

MANUAL = Path(__file__).parents[2] / "docs" / "scenario.md"
BATTERY = "type: battery, power_kw: 3, capacity_kwh: 5, efficiency: 0.9, soc: 0.5"
CAR = "[{id: car, type: ev, power_kw: 11, capacity_kwh: 60, efficiency: 0.9}]"
HOURS = [f"2025-05-01 {hour:02}:00" for hour in range(24)]


@pytest.fixture
def load(tmp_path):
    """Loads a small scenario, with some keys replaced and some more files beside it."""

    def load_with(files=(), **keys):
        usual = {
            "prices.csv": "time,value\n" + "".join(f"{at},{n}\n" for n, at in enumerate(HOURS)),
            "series.csv": "time,Sun,swing,unused\n" + "".join(f"{at},0.25,-0.5,-\n" for at in HOURS),
        }
        given = {"start": "2025-05-01", "day_ahead": "prices.csv", "series": "series.csv"}
        given |= {"devices": f"[{{id: a, {BATTERY}}}]"} | keys
        text = "".join(f"{key}: {value}\n" for key, value in given.items() if value is not None)
        for name, content in (usual | {"home.yaml": text} | dict(files)).items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        return load_scenario(tmp_path / "home.yaml")

    return load_with


def sessions(*stays, soc=0.3):
    rows = (f"{{device: car, arrive: '{a}', leave: '{b}', soc: {soc}, target_soc: 80 %}}" for a, b in stays)
    return {"devices": CAR, "ev_sessions": f"[{', '.join(rows)}]"}


def overview(*days, unit="(EUR/MW)/h", reserve="aFRR"):
    rows = (f"{day},{reserve},POS_{h:02}_{h + 4:02},{h + 4}\n" for day in days for h in range(0, 24, 4))
    header = f"DATE_FROM,TYPE_OF_RESERVES,PRODUCT,GERMANY_MARGINAL_CAPACITY_PRICE_[{unit}]\n"
    return {"files": {"won.csv": header + "".join(rows)}, "markets": "{afrr_pos: {results: won.csv}}"}


def test_small_scenario_takes_the_defaults(load):
    scenario = load()
    assert (scenario.title, scenario.seed, scenario.lead_steps, scenario.markets) == ("home", 0, 2, {})
    assert scenario.day_ahead_eur_per_mwh.tolist() == [step // 4 for step in range(96)]
    (device,) = scenario.devices
    assert device.values == {"power_kw": 3, "capacity_kwh": 5, "efficiency": 0.9, "soc": 0.5}
    assert device.place == "home.yaml, line 4"


def test_ids_stay_as_typed(load):
    ids = ["007", "7", "no", "1e3", "1.50", "null", "2025-05-01", "Küche"]
    scenario = load(devices="[" + ", ".join(f"{{id: {name}, {BATTERY}}}" for name in ids) + "]")
    assert [device.id for device in scenario.devices] == ids


def test_german_table_gives_the_same_devices_as_a_list(load):
    table = (
        "ID;Type;power_kw;capacity_kwh;efficiency;soc;peak_kw;profile;Notes\n"
        "a;Battery;3;5;0,9;50 %;-;;in the cellar\nb;pv;;;;;1.200;sun;\n"
    )
    saved = load({"fleet.csv": table}, devices="fleet.csv")
    typed = load(devices=f"[{{id: a, {BATTERY}}}, {{id: b, type: pv, peak_kw: 1200, profile: Sun}}]")
    assert [(d.id, d.type, d.values) for d in saved.devices] == [
        (d.id, d.type, d.values) for d in typed.devices
    ]
    assert saved.devices[1].place == "fleet.csv, line 3"
    assert {name: set(values) for name, values in saved.series.items()} == {"Sun": {0.25}}


def test_anchors_share_keys_between_devices(load):
    text = (
        f"x-usual: &usual {{{BATTERY}}}\nstart: 01.05.2025\nday_ahead: .\\prices.csv\n"
        "devices: [{id: a, <<: *usual}, {soc: 0.2, id: b, <<: *usual}]"
    )
    assert [device.values["soc"] for device in load({"home.yaml": text}).devices] == [0.5, 0.2]


def test_sessions_hold_the_steps_wholly_inside_them_in_order(load):
    scenario = load(
        **sessions(("2025-05-01 18:01", "2025-05-02 07:14"), ("2025-04-30T20:00Z", "2025-05-01 18:01"))
    )
    step = scenario.horizon.step
    assert scenario.devices[0].sessions == (
        Session(range(step(date(2025, 4, 30), time(22)), step(date(2025, 5, 1), time(18))), 0.3, 0.8),
        Session(range(step(date(2025, 5, 1), time(18, 15)), step(date(2025, 5, 2), time(7))), 0.3, 0.8),
    )


def test_session_finds_its_car_in_either_unicode_form(load):
    given = sessions((HOURS[1], HOURS[2]))
    devices, stays = CAR.replace("car", "K\u00fcbel"), given["ev_sessions"].replace("car", "Ku\u0308bel")
    assert len(load(devices=devices, ev_sessions=stays).devices[0].sessions) == 1


def test_markets_are_laid_on_the_steps(load):
    scenario = load(
        markets="{mfrr_neg: {capacity_price: 4, activation: sun, expected_activation: 10 %},"
        " FCR: {capacity_price: sun, activation: swing, min_bid_kw: 0.5}}"
    )
    mfrr, fcr = scenario.markets["mfrr_neg"], scenario.markets["fcr"]
    assert (set(mfrr.capacity_price), set(mfrr.activation), mfrr.expected_activation) == ({4}, {0.25}, 0.1)
    assert mfrr.energy_price_eur_per_mwh.tolist() == scenario.day_ahead_eur_per_mwh.tolist()
    assert (set(fcr.activation), set(fcr.energy_price_eur_per_mwh), fcr.min_bid_kw) == ({-0.5}, {0}, 0.5)


def test_results_keep_every_day_and_prices_per_block_become_hourly(load):
    results = load(**overview("2025-05-01", "2025-03-30", unit="EUR/MW")).markets["afrr_pos"].results
    assert results[date(2025, 5, 1)].tolist() == [1, 2, 3, 4, 5, 6]
    assert results[date(2025, 3, 30)][:2].tolist() == [4 / 3, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": None}, "start is missing"),
        ({"start": "01/05/2025"}, "line 1: start is '01/05/2025'"),
        ({"dayz": 2}, "line 5: the key 'dayz' is unknown. Perhaps you mean 'days'"),
        ({"days": 0}, "days is '0'"),
        ({"days": 2}, r"prices.csv: value has no value from 2025-05-02T00:00\+02:00"),
        ({"timezone": "Mars"}, "timezone is 'Mars'"),
        ({"recovery_lead_minutes": 20}, "a multiple of 15"),
        ({"intraday_spread_eur_per_mwh": "1,234"}, "Write 1.2340 or 1234"),
        ({"day_ahead": "absent.csv"}, "line 2: day_ahead names .* no such file"),
        ({"files": {"prices.csv": "time,price (ct/kWh)\n2025-05-01,3"}}, "is in ct/kWh"),
        ({"files": {"home.yaml": "days: 1\ndays: 2"}}, "line 2: the key 'days' is given twice"),
        ({"files": {"home.yaml": "a:\n\tb: 1"}}, "line 2: .*Indent with spaces"),
        ({"files": {"home.yaml": ""}}, "keys with values are expected"),
        ({"devices": "[" * 30 + "]" * 30}, "deeper than 20"),
        ({"devices": "[" * 5000}, "line 4: .*nesting"),
        ({"devices": "&a [*a]"}, "has no anchor"),
        ({"devices": "[]"}, "there are no devices"),
        ({"devices": "[{id: a, type: batery}]"}, "Perhaps you mean 'battery'"),
        ({"devices": "[{id: a, type: pv, profile: 1}]"}, "device 'a': peak_kw is missing"),
        ({"devices": "[{id: a, type: pv, profile: 1, peak_kw: 1,5}]"}, "with a decimal point"),
        ({"devices": "[{id: a, type: pv, peak_kw: 1, profile: sunn}]"}, "Perhaps you mean 'Sun'"),
        ({"devices": "[{id: a, type: pv, peak_kw: 1, profile: unused}]"}, "unused has no value"),
        ({"devices": f"[{{id: a, {BATTERY}, cop: 3}}]"}, "type battery has no key cop"),
        ({"devices": f"[{{id: a, {BATTERY}, final_soc: sun}}]"}, "cannot vary in time"),
        ({"devices": f"[{{id: a, {BATTERY}, min_soc: n/a}}]"}, "min_soc is 'n/a'"),
        ({"devices": f"[{{id: a, {BATTERY}}}, {{id: a, {BATTERY}}}]"}, "'a' is already used"),
        ({"devices": f"[{{id: +a, {BATTERY}}}]"}, "as a formula"),
        (sessions((HOURS[1], HOURS[5]), (HOURS[2], HOURS[3])), "overlaps"),
        (sessions((HOURS[2], HOURS[1])), "is not after arrive"),
        (sessions((HOURS[1], HOURS[2]), soc=30), "soc is 30"),
        (sessions(("2025-10-26 02:30", "2025-10-26 08:00")), "02:30 occurs twice"),
        (sessions(("2025-03-30 00:00", "2025-03-30 02:30")), "02:30 does not exist"),
        (sessions((HOURS[1], HOURS[2])) | {"devices": f"[{{id: car, {BATTERY}}}]"}, "has no sessions"),
        (
            sessions((HOURS[1], HOURS[2])) | {"devices": CAR.replace("car", "van")},
            "no device has the id 'car'",
        ),
        ({"markets": "{day_ahead_pos: {capacity_price: 1}}"}, "not a reserve product"),
        ({"markets": "{afrr_pos: {activation: 1}}"}, "either capacity_price or results"),
        ({"markets": "{afrr_pos: {capacity_price: 1, activation: 2}}"}, "activation is '2'"),
        ({"markets": "{afrr_pos: {capacity_price: 1, activation: swing}}"}, "-0.5 in series 'swing'"),
        ({"markets": "{afrr_pos: {capacity_price: 1, bid_step_kw: 0}}"}, "above 0"),
        ({"markets": "{fcr: {capacity_price: 1, energy_price: 1}}"}, "'energy_price' is unknown"),
        (overview("2025-04-30"), "no marginal price on 2025-05-01"),
        (overview("2025-05-01", "2025-05-01"), "line 8: POS_00_04 of 2025-05-01 is already given"),
        (overview("2025-05-01", reserve="mFRR"), "no results for afrr_pos, only for mfrr_pos"),
    ],
)
def test_bad_scenario_is_refused_with_its_cause(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_faults_of_several_files_come_at_once(load):
    with pytest.raises(InputError) as caught:
        load({"prices.csv": "time,value\n", "d.csv": "id,type\na,car"}, devices="d.csv", markets="{x: {}}")
    places = [problem.place for problem in caught.value.problems]
    assert places == ["prices.csv, line 1", "d.csv, line 2, device 'a'", "home.yaml, line 5"]


def test_a_newer_format_is_refused_before_its_keys_are_judged(load):
    assert load(format=1).horizon == load().horizon
    with pytest.raises(InputError, match=r"line \d+: the file has format 2.*Install a newer") as refused:
        load(format=2, tariffs="new", start=None)
    assert len(refused.value.problems) == 1
    for given in (0, 1.5, "new", "[1]"):
        with pytest.raises(InputError, match="format is"):
            load(format=given)


def test_the_manuals_example_loads(load):
    manual = MANUAL.read_text(encoding="utf-8")
    scenario = load({"home.yaml": re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]})
    assert build_fleet(scenario.devices, scenario.series, scenario.horizon).ids == ["cellar", "roof", "car"]


def test_apartment_loads(shared):
    scenario = load_scenario(shared / "scenarios/apartment/scenario.yaml")
    assert (scenario.title, len(scenario.devices)) == ("apartment", 5)
    assert [len(session.steps) for session in scenario.devices[2].sessions] == [32, 23]


def test_may_day_loads(shared):
    scenario = load_scenario(shared / "scenarios/may-day/scenario.yaml")
    assert (len(scenario.devices), scenario.day_ahead_eur_per_mwh.min()) == (3000, -129.99)
    results = scenario.markets["afrr_pos"].results
    assert (len(results), results[date(2025, 1, 1)][0]) == (365, 3.16)


@pytest.mark.parametrize("slip", ["min_soc:0.2", "min_soc=0.2", "min_soc 0.2", "max_soc: 0,9 share", "sok: "])
def test_unknown_key_without_a_value_is_not_dropped(load, slip):
    with pytest.raises(InputError, match=r"line 6: the key '\w+' is unknown and has no value"):
        load(devices=f"\n  - {{id: a, {BATTERY}}}\n  - {{id: b, {BATTERY}, {slip}}}")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"devices": "\n  id: a\n  type: battery"}, "Begin each entry with a dash"),
        ({"day_ahead": r'"C:\Users\prices.csv"'}, "single quotes"),
        ({"series": "lost.csv", "devices": "[{id: a, type: pv, peak_kw: 1, profile: sun}]"}, "no such file"),
    ],
)
def test_one_slip_is_one_problem(load, keys, said):
    with pytest.raises(InputError, match=said) as refusal:
        load(**keys)
    assert len(refusal.value.problems) == 1


def column(label):
    return f"time,{label}\n" + "".join(f"{at},3\n" for at in HOURS)


@pytest.mark.parametrize("label", ["Preis [ct / kWh]", "Preis in Cent pro kWh", "price_sek_mwh", "$/MWh"])
def test_prices_in_another_unit_are_refused(load, label):
    with pytest.raises(InputError, match="Give prices in EUR/MWh"):
        load({"prices.csv": column(label)})
    with pytest.raises(InputError, match="Convert it to EUR/MWh"):
        load(
            {"series.csv": column(label)},
            markets=f"{{afrr_pos: {{capacity_price: 1, energy_price: '{label}'}}}}",
        )


@pytest.mark.parametrize(
    ("label", "fits"),
    [("Haus [W]", False), ("house_mw", False), ("Haus in MW", False), ("Haus (kW)", True), ("roof_w", True)],
)
def test_series_or_mapped_column_must_have_the_scale_of_its_key(load, label, fits):
    by_series = {"series.csv": column(label)}, f"[{{id: a, type: load, peak_kw: '{label}', profile: 1}}]"
    table = {"fleet.csv": f"id,type,{label},profile\na,load,3,1\n"}
    for files, devices in (by_series, (table, f"{{file: fleet.csv, columns: {{peak_kw: '{label}'}}}}")):
        with nullcontext() if fits else pytest.raises(InputError, match="Convert it to kW"):
            load(files, devices=devices)


def test_workbook_cell_formatted_as_per_cent_is_not_divided_again(load, tmp_path):
    def soc_of(stored):
        header = ["id", "type", "power_kw", "capacity_kwh", "efficiency", "SoC (%)"]
        (tmp_path / "fleet.xlsx").write_bytes(xlsx(header, ["a", "battery", 3, 5, 0.9, stored]))
        return load(devices="fleet.xlsx").devices[0].values["soc"]

    assert (soc_of(50), soc_of(0), soc_of("0.5 %")) == (0.5, 0, 0.005)
    with pytest.raises(InputError, match="may be shares or per cent"):
        soc_of(0.5)
