"""What a user can say about a file, in a scenario and on the command line."""

import json

import pytest

from firmflex.cli import main
from firmflex.errors import InputError
from firmflex.files.scenario import load_scenario
from tests.exports import a44, a44_series, awattar, saved
from tests.fleets import DAY

BATTERY = "{id: a, type: battery, power_kw: 3, capacity_kwh: 5, efficiency: 0.9, soc: 0.5}"


def hourly(header="time,value", spelling="2025-05-01 {hour:02}:00,{hour}", hours=range(24)):
    return "\n".join([header, *(spelling.format(hour=hour) for hour in hours)])


@pytest.fixture
def load(tmp_path):
    def load_with(files, **keys):
        keys = {"start": "2025-05-01", "day_ahead": "prices", "devices": f"[{BATTERY}]"} | keys
        for name, content in ({"prices": hourly()} | files).items():
            saved(tmp_path, content, name)
        return load_scenario(saved(tmp_path, "".join(f"{k}: {v}\n" for k, v in keys.items()), "s.yaml"))

    return load_with


# A file that is refused, the choice that its refusal names, and a step of the day with its value.
OPEN_QUESTIONS = [
    (hourly(spelling="05/01/2025 {hour:02}:00,7"), "date_order", "month-first", 7),
    (hourly("time;value", "2025-05-01 {hour:02}:00;1.234"), "decimal_mark", "comma", 1234),
    (hourly("time;value", "2025-05-01 {hour:02}:00;1.234"), "decimal_mark", "point", 1.234),
    (hourly("time,a,b", "2025-05-01 {hour:02}:00,1,2"), "column", "b", 2),
    (hourly("time,цена", "2025-05-01 {hour:02}:00,3").encode("cp1251"), "encoding", "cp1251", 3),
    (
        hourly(hours=range(24)) + "\n2025-03-30 02:00,0\n2025-04-30 22:00,8\n2025-04-30 23:00,0",
        "timezone",
        "UTC",
        8,
    ),
]


@pytest.mark.parametrize(("content", "choice", "answer", "first_value"), OPEN_QUESTIONS)
def test_refusal_names_the_choice_that_settles_it(
    load, tmp_path, capsys, content, choice, answer, first_value
):
    option = "--" + choice.replace("_", "-")
    with pytest.raises(InputError, match=rf"[Ss]et {choice} \({option}\)"):
        load({"prices": content})
    scenario = load({"prices": content}, day_ahead=f"{{file: prices, {choice}: {answer}}}")
    assert scenario.day_ahead_eur_per_mwh[0] == first_value
    assert main(["series", str(tmp_path / "prices"), option, answer]) == 0
    assert f"2025-04-30T22:00:00+00:00,{first_value}\n" in capsys.readouterr().out


def test_lone_time_in_the_repeated_hour_needs_a_choice(tmp_path, capsys):
    path = str(saved(tmp_path, "time,value\n2025-10-26 02:30,1"))
    assert main(["series", path]) == 2
    assert "set repeated_hour (--repeated-hour) to first or second" in capsys.readouterr().err
    for answer, hour in (("first", "00"), ("second", "01")):
        assert main(["series", path, "--repeated-hour", answer]) == 0
        assert capsys.readouterr().out == f"time,value\n2025-10-26T{hour}:30:00+00:00,1\n"


@pytest.mark.parametrize(
    ("fill", "expected"),
    [("previous", [2, 2, 2, 2]), ("linear", [2.4, 2.8, 3.2, 3.6]), ("zero", [0, 0, 0, 0])],
)
def test_gap_is_filled_only_on_request(load, fill, expected):
    files = {"prices": hourly(hours=[hour for hour in range(24) if hour != 3])}
    with pytest.raises(InputError, match=r"T03:00\+02:00 to .*set fill"):
        load(files)
    prices = load(files, day_ahead=f"{{file: prices, fill: {fill}}}").day_ahead_eur_per_mwh
    assert prices[11:17] == pytest.approx([2, *expected, 4])


def test_no_fill_reaches_beyond_the_file(load):
    with pytest.raises(InputError, match="no value from 2025-05-02T00:00"):
        load({}, days=2, day_ahead="{file: prices, fill: previous}")


@pytest.mark.parametrize(
    "given", ["[late, early, xml]", "{files: [late, early, xml]}", "[late, {file: early}, xml]"]
)
def test_files_of_different_publishers_make_one_series(load, given):
    files = {
        "early": hourly(hours=range(13)),
        "late": awattar(DAY.steps[48], list(range(12, 23))),
        "xml": a44(a44_series(DAY.steps[-4:], {1: 23})),
    }
    assert load(files, day_ahead=given).day_ahead_eur_per_mwh.tolist() == [step // 4 for step in range(96)]


def test_files_that_disagree_are_refused(load):
    with pytest.raises(InputError, match=r"other: 2025-04-30T22:00:00\+00:00 is 5 here, but 0 in prices"):
        load({"other": awattar(DAY.steps[0], [5])}, day_ahead="[prices, other]")
    with pytest.raises(InputError, match="is in Eur/MWh, but cents in ct/kWh"):
        files = {"cents": hourly("time,ct/kWh"), "other": awattar(DAY.steps[0], [0])}
        load(files, day_ahead="[cents, other]")


def test_each_file_of_series_has_its_own_choices(load):
    files = {
        "meter": hourly("Abgelesen;Stand", "01.05.2025 {hour:02}:00;{hour}", range(25)),
        "weather": hourly("time,sun", "2025-05-01 {hour:02}:00,0.5"),
    }
    scenario = load(
        files,
        series="[weather, {file: meter, counter: yes, columns: {time: Abgelesen, house: Stand}}]",
        devices="[{id: a, type: load, peak_kw: 1, profile: house}, "
        "{id: b, type: pv, peak_kw: 1, profile: sun}]",
    )
    assert {name: set(values) for name, values in scenario.series.items()} == {"house": {1}, "sun": {0.5}}


def test_options_map_columns_and_read_counters(tmp_path, capsys):
    path = saved(tmp_path, "Abgelesen;Stand\n01.05.2025 00:00;10\n01.05.2025 00:15;11")
    assert main(["series", str(path), "--columns", "time=Abgelesen", "--counter"]) == 0
    assert capsys.readouterr().out == "time,value\n2025-04-30T22:00:00+00:00,4\n"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"file": "prices", "colum": "a"}, "Perhaps you mean 'column'"),
        ({"column": "a"}, "does not name its file"),
        (
            {"file": "prices", "fill": "maybe", "encoding": "rot13"},
            "previous or linear or zero.\n.*code page",
        ),
        ({"file": "prices", "zone": "AT"}, "zone 'AT'. Leave zone out"),
        ({"file": "prices", "columns": "a"}, "columns is not a mapping"),
        (["gone", "lost"], "gone.*\n.*lost"),
        ([], "lists 0 files"),
    ],
)
def test_bad_choice_is_refused(load, given, message):
    with pytest.raises(InputError, match=message):
        load({}, day_ahead=json.dumps(given))


def test_faults_of_different_kinds_come_at_once(load):
    devices = f"[{BATTERY.replace('0.5', '1.5')}, {{id: b, type: batery}}]"
    with pytest.raises(InputError) as caught:
        load({"prices": hourly() + "\nnoon,1\n2025-05-02 00:00,high"}, devices=devices)
    for fault in ("'noon' is not a time", "value is 'high'", "soc is 1.5", "Perhaps you mean 'battery'"):
        assert fault in str(caught.value)


def test_tables_of_devices_and_sessions_take_choices(load):
    files = {
        "fleet": "Name;type;power_kw;capacity_kwh;efficiency\ncar;ev;1.500;60;1",
        "stays": "device,arrive,leave,soc,target_soc\ncar,05/01/2025 01:00,05/01/2025 02:00,0,1",
    }
    devices = "{file: fleet, columns: {id: Name}, decimal_mark: point}"
    with pytest.raises(InputError, match="set date_order"):
        load(files, devices=devices, ev_sessions="stays")
    stays = "{file: stays, date_order: month-first, timezone: UTC}"
    (car,) = load(files, devices=devices, ev_sessions=stays).devices
    assert (car.id, car.values["power_kw"], car.sessions[0].steps) == ("car", 1.5, DAY.steps[12:16])


def test_several_overviews_make_one_history_of_results(load):
    header = "DATE_FROM,TYPE_OF_RESERVES,PRODUCT,GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]\n"
    files = {
        name: header + "".join(f"{day},aFRR,POS_{h:02}_{h + 4:02},{price}\n" for h in range(0, 24, 4))
        for name, day, price in (("april", "2025-04-30", 4), ("may", "2025-05-01", 5))
    }
    results = load(files, markets="{afrr_pos: {results: [may, april]}}").markets["afrr_pos"].results
    assert [prices[0] for prices in results.values()] == [4, 5]
    with pytest.raises(InputError, match="fill does not apply"):
        load(files, markets="{afrr_pos: {results: {file: may, fill: zero}}}")


def test_faulty_key_does_not_hide_the_faults_of_the_devices(load):
    with pytest.raises(InputError, match=r"(?s)'dayz' is unknown.*seed is 'x'.*'batery' is unknown"):
        load({}, dayz=1, seed="x", devices="[{id: b, type: batery}]")
