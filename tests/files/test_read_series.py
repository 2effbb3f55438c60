import csv
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from firmflex.errors import InputError
from firmflex.files.series import read_series
from firmflex.files.source import Source
from firmflex.timeline import Horizon

MAY, SPRING, AUTUMN = (Horizon(date(2025, *day)) for day in ((5, 1), (3, 30), (10, 26)))


@pytest.fixture
def read(tmp_path):
    def read_lines(*lines, column=None):
        path = tmp_path / "series.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_series(path, column)

    return read_lines


def local_rows(horizon, every=1, spelling="%Y-%m-%d %H:%M"):
    return [f"{horizon.local(step):{spelling}},{n}" for n, step in enumerate(horizon.steps[::every])]


@pytest.mark.parametrize("horizon", [MAY, SPRING, AUTUMN])
@pytest.mark.parametrize("every", [1, 4])
@pytest.mark.parametrize("order", [1, -1])
def test_local_times_cross_the_clock_changes(read, horizon, every, order):
    series = read("time,value", *local_rows(horizon, every)[::order])
    assert series.over(horizon).tolist() == [n // every for n in range(len(horizon.steps))]


def test_file_may_begin_within_the_repeated_hour(read):
    series = read("time,value", *local_rows(AUTUMN)[10:])
    assert series.steps.tolist() == list(AUTUMN.steps[10:])
    assert series.values.tolist() == list(range(10, 100))


@pytest.mark.parametrize(("horizon", "first_block"), [(SPRING, 12), (AUTUMN, 20)])
def test_blocks_follow_the_local_clock(read, horizon, first_block):
    series = read("time,value", *(f"{horizon.first_day} {hour:02}:00,{hour}" for hour in range(0, 24, 4)))
    assert series.over(horizon).tolist() == [0] * first_block + np.repeat([4, 8, 12, 16, 20], 16).tolist()


def test_shorter_intervals_give_the_mean_of_whole_steps_only(read):
    series = read("time,value", *(f"2025-05-01 00:{minute:02},{minute}" for minute in range(0, 25, 5)))
    assert series.steps.tolist() == [MAY.steps[0]]
    assert series.values == pytest.approx([5])


@pytest.mark.parametrize("row", ["", "2025-05-01 03:00,", "2025-05-01 03:00,-", "2025-05-01 03:00,n/e"])
def test_gap_is_named_and_never_filled(read, row):
    rows = local_rows(MAY, 4)
    rows[3] = row
    with pytest.raises(
        InputError, match=r"no value from 2025-05-01T03:00\+02:00 to 2025-05-01T04:00\+02:00\."
    ):
        read("time,value", *rows).over(MAY)


def test_last_value_holds_for_one_interval_only(read):
    with pytest.raises(InputError, match="no value from 2025-05-01T23:00"):
        read("time,value", *local_rows(MAY, 4)[:-1]).over(MAY)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_next_day_settles_day_against_month(read, spelling):
    rows = local_rows(Horizon(date(2025, 5, 1), 2), 4, spelling)
    assert read("time,value", *rows).steps[0] == MAY.steps[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["01/05/2025 00:00,1", "01/05/2025 01:00,1"], "line 2: .* the day or the month first"),
        (["2025-03-30 01:00,1", "2025-03-30 02:00,1"], "line 3: 2025-03-30 02:00 does not exist"),
        (["2025-05-01 00:00,1", "2025-04-30T22:00Z,2"], "line 3: .* already given on line 2"),
        (["2025-05-01 00:07,1", "2025-05-01 00:22,1"], "line 2: the time does not start a quarter hour"),
        (["2025-05-01 00:00,high"], "line 2: value is 'high'"),
        (["noon,1"], "line 2: 'noon' is not a time"),
        ([], "no rows follow"),
    ],
)
def test_bad_series_is_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("time,value", *rows)


@pytest.mark.parametrize(
    "lines",
    [
        (",price", "2025-05-01 00:00,0.5"),
        ("Datum;Uhrzeit;Preis", "01.05.2025;00:00;0,5"),
        ("Time (UTC),value,load", "2025-04-30 22:00,0.5,3"),
        ("time,sun [%]", "2025-05-01 00:00,50"),
    ],
)
def test_other_plain_headers_are_understood(read, lines):
    series = read(*lines)
    assert (series.steps.tolist(), series.values.tolist()) == ([MAY.steps[0]], [0.5])


def test_one_of_several_columns_must_be_chosen(read):
    lines = ("time,sun,Wind [MW]", "2025-05-01 00:00,broken,2")
    assert read(*lines, column="wind").values.tolist() == [2]
    with pytest.raises(InputError, match=r"a column must be chosen.*sun, Wind"):
        read(*lines)


@pytest.mark.parametrize(
    "lines",
    [
        (
            "Datum von;Datum bis;Belgien [€/MWh] X;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
            "30.03.2025 01:00;29.03.2025 02:00;1;1.234",
            "30.03.2025 03:00;30.03.2025 04:00;1;-5",
        ),
        (
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh]",
            "30.03.2025;01:00;02:00;1.234,00",
            "30.03.2025;03:00;04:00;-5,0",
        ),
        (
            "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions",
            "Mar 30, 2025 1:00 AM;Mar 30, 2025 3:00 AM;1,234",
            "Mar 30, 2025 3:00 AM;Mar 30, 2025 4:00 AM;-5",
        ),
        (
            "Date;Start;End;Germany/Luxembourg [€/MWh]",
            "Mar 30, 2025;1:00 AM;2:00 AM;1,234.00",
            "Mar 30, 2025;3:00 AM;4:00 AM;-5.00",
        ),
    ],
)
def test_every_smard_header_gives_the_german_price(read, lines):
    series = read(*lines)
    assert series.steps.tolist() == list(SPRING.steps[4:12])
    assert series.values.tolist() == [1234] * 4 + [-5] * 4


def test_smard_hourly_price_fills_its_hour_but_a_true_gap_stays(read):
    prices = ["7", "-", "-", "-"] * 24 + ["8", "9", "-", "-"]
    times = (datetime(2025, 5, 1) + timedelta(minutes=15 * n) for n in range(100))
    rows = (f"{time:%d.%m.%Y %H:%M};;{price}" for time, price in zip(times, prices, strict=True))
    series = read("Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]", *rows)
    assert series.values.tolist() == [7] * 96 + [8, 9]


@pytest.mark.parametrize(
    ("name", "column", "steps_a_value"),
    [
        ("Gro_handelspreise_201901010000_202001312359_Stunde.csv", 3, 4),
        ("Gro_handelspreise_202501010000_202603010000_Stunde.csv", 2, 4),
        ("Gro_handelspreise_2024_Viertelstunde_DST_cut.csv", 2, 4),
        ("Day-ahead_prices_202505010000_202506010000_Quarterhour.csv", 2, 1),
        ("Day-ahead_prices_20261025_Quarterhour_DST_transcribed.csv", 2, 1),
        ("Balancing_energy_202505010000_202506010000_Quarterhour.csv", 4, 1),
    ],
)
def test_real_smard_prices_keep_every_value_in_order(shared, name, column, steps_a_value):
    path = shared / "data" / "smard" / name
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=";"))[1:]
    marks = str.maketrans(",", ".", ".") if name.startswith("Gro") else str.maketrans("", "", ",")
    expected = [float(row[column].translate(marks)) for row in rows if row[column] != "-"]
    assert read_series(path).values.tolist() == np.repeat(expected, steps_a_value).tolist()


def test_real_smard_workbook_has_quarter_hour_prices(shared):
    series = read_series(shared / "data/smard/Gro_handelspreise_202512010000_202601010000_Viertelstunde.xlsx")
    assert series.over(Horizon(date(2025, 12, 1), 31))[:2].tolist() == [90.91, 90.44]


def test_real_tender_overview_covers_its_whole_year(shared):
    path = shared / "data/regelleistung/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-12-31.xlsx"
    assert read_series(path, "afrr_pos").over(Horizon(date(2024, 1, 1), 366))[:16].tolist() == [5.25] * 16


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum;von;bis;Preis", "01.05.2025;00:00;00:15;7"),
        ("date;timestamp;value", "2025-04-30;2025-04-30T22:00Z;7"),
        ("Date;From;To;Price", "2025-05-01;00:00;00:15;7"),
        ("Datum;Uhrzeit (UTC);Preis", "30.04.2025;22:00;7"),
        ("Time (UTC+1);value", "2025-04-30 23:00;7"),
        ("Time (GMT-03:30);value", "2025-04-30 18:30;7"),
        ("Zeit (UTC+1/+2);value", "2025-05-01 00:00;7"),
        ("Datum;Uhrzeit;Zeitzone;Preis", "30.04.2025;22:00;UTC;7"),
        ("Datum;von;Zeitzone von;bis;Zeitzone bis;Wert", "30.04.2025;22:00;UTC;22:15;UTC;7"),
        ("time;timezone;value", "2025-04-30 23:00;Europe/London;7"),
        ("time;tz;value", "2025-04-30T22:00Z;CEST;7"),
    ],
)
def test_clock_and_zone_count_wherever_the_table_states_them(read, header, row):
    series = read(header, row)
    assert (series.steps.tolist(), series.values.tolist()) == ([MAY.steps[0]], [7])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum;von;bis;Preis", "01.05.2025;{start};{end};{value}"),
        ("Datum;von;bis;Preis", "01.05.2025;{start};{last};{value}"),
        ("Datum;Uhrzeit;Preis", "01.05.2025;{start} - {end};{value}"),
        ("Datum;Uhrzeit;Preis", "01.05.2025;{start}-{end};{value}"),
        ("time;value", "2025-05-01 {start} – 2025-05-01 {end};{value}"),
        ("start;end;value", "2025-05-01T{start}+02:00;2025-05-01T{last}:59+02:00;{value}"),
    ],
)
def test_rows_keep_the_length_that_they_state(read, header, row):
    rows = [("00:00", "01:00", "00:59", 1), ("01:00", "01:15", "01:14", 2), ("02:00", "02:30", "02:29", 3)]
    series = read(header, *(row.format(start=a, end=b, last=c, value=value) for a, b, c, value in rows))
    assert (series.steps - MAY.steps[0]).tolist() == [0, 1, 2, 3, 4, 8, 9]
    assert series.values.tolist() == [1, 1, 1, 1, 2, 3, 3]


@pytest.mark.parametrize("day", [date(2025, 3, 30), date(2025, 10, 26)])
@pytest.mark.parametrize("steps", [1, 4])
def test_stated_ends_leave_no_gap_when_the_clocks_change(read, day, steps):
    horizon = Horizon(day, 1)
    rows = [
        f"{horizon.local(step):%d.%m.%Y;%H:%M};{horizon.local(step + steps):%H:%M};{number}"
        for number, step in enumerate(horizon.steps[::steps])
    ]
    values = read("Datum;von;bis;Wert", *rows).over(horizon)
    assert values.tolist() == [number // steps for number in range(len(horizon.steps))]


def test_western_offsets_are_no_ends(read):
    series = read("time,value", *(f"2025-04-30T{17 + hour}:00-05:00,{hour}" for hour in range(3)))
    assert (series.steps[0], series.values[::4].tolist()) == (MAY.steps[0], [0, 1, 2])


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_hours_count_from_zero_or_one(read, first):
    rows = [f"01.05.2025;{first + hour};{hour}" for hour in range(24)]
    series = read("Datum;Stunde;Preis", *rows)
    assert (series.steps[0], series.values[::4].tolist()) == (MAY.steps[0], list(range(24)))
    with pytest.raises(InputError, match="does not number the hours"):
        read("Datum;Stunde;Preis", *rows[1:-1])


def test_saved_web_page_is_named_as_such(read):
    with pytest.raises(InputError, match="a web page"):
        read("<!DOCTYPE html>", "<html><body>Please log in</body></html>")


def test_column_and_zone_may_not_contradict(tmp_path):
    header = "Datum von;Datum bis;Frankreich [€/MWh];Polen [€/MWh]"
    (path := tmp_path / "smard.csv").write_text(f"{header}\n01.05.2025 00:00;01.05.2025 01:00;1;2", "utf-8")
    assert read_series(Source((path,), "Polen", "PL")).values[0] == 2
    with pytest.raises(InputError, match="not the price of the zone 'FR'"):
        read_series(Source((path,), "Polen", "FR"))
