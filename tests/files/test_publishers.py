"""Look-alikes of each publisher's files, with the traps that the real ones have."""

import json
from datetime import date, datetime, time

import numpy as np
import pytest

from firmflex.errors import InputError
from firmflex.files.charging_log import read_charging_log
from firmflex.files.formats.tender_overview import read_marginal_prices
from firmflex.files.seconds import read_seconds
from firmflex.files.series import read_energy_prices, read_series
from firmflex.files.source import Source
from firmflex.files.spelling import Spelling
from firmflex.files.steps import GERMAN_TIME
from firmflex.files.tender_bids import read_fcr_overview, read_tender_bids, read_tender_demand
from firmflex.market.products import Product
from firmflex.timeline import Horizon
from tests.exports import AUSTRIA, a44, a44_series, awattar, entsoe_new, saved, xlsx
from tests.fleets import AUTUMN, DAY, SPRING

OLD_ENTSOE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
CHARTS = ("\ufeffDatum (MEZ),Solar,Day Ahead Auktion (DE-LU)", ',Leistung (MW),"Preis (EUR/MWh, EUR/tCO2)"')


@pytest.fixture
def file(tmp_path):
    return lambda *lines, name="export": saved(tmp_path, "\n".join(lines), name)


def pairs(series, horizon):
    return dict(zip((series.steps - horizon.steps.start).tolist(), series.values.tolist(), strict=True))


def test_old_entsoe_layout_skips_its_row_for_the_missing_spring_hour(file):
    cells = ('"5","EUR"', '"",""', '"7","EUR"', '"-",""')
    rows = (f'"30.03.2025 0{h}:00 - 30.03.2025 0{h + 1}:00",{cell}' for h, cell in enumerate(cells, 1))
    series = read_series(file(OLD_ENTSOE, *rows))
    assert pairs(series, SPRING) == dict(enumerate([5] * 4 + [7] * 4, 4))
    assert len(series.span) == 12


def test_entsoe_rows_keep_their_own_length(file):
    rows = ('"01.05.2025 00:00 - 01.05.2025 01:00","5"', '"01.05.2025 01:00 - 01.05.2025 01:15","6"')
    assert pairs(read_series(file(OLD_ENTSOE, *rows)), DAY) == {0: 5, 1: 5, 2: 5, 3: 5, 4: 6}


@pytest.mark.parametrize("horizon", [DAY, SPRING, AUTUMN])
def test_new_entsoe_layout_gives_sequence_one_of_the_chosen_zone(file, horizon):
    prices = np.arange(len(horizon.steps))
    path = file(
        entsoe_new(horizon, prices + 500, sequence="Sequence Sequence 2"),
        entsoe_new(horizon, prices + 900, area="AT", header=False),
        entsoe_new(horizon, prices, sequence="Sequence Sequence 1", header=False),
    )
    assert read_series(path).over(horizon).tolist() == prices.tolist()
    assert read_series(path, "DE-LU sequence 2").over(horizon)[0] == 500
    assert read_series(Source((path,), zone="Austria")).over(horizon)[0] == 900


def test_prices_in_another_currency_are_refused(file):
    table = file(OLD_ENTSOE, '"01.05.2025 00:00 - 01.05.2025 01:00","5","PLN"')
    document = file(a44(a44_series(DAY.steps, {1: 5}, currency="PLN")), name="other")
    for path in (table, document):
        with pytest.raises(InputError, match="is in PLN/MW"):
            read_energy_prices(path, "Europe/Berlin")


@pytest.mark.parametrize(("horizon", "expected"), [(DAY, 60), (AUTUMN, 15)])
def test_xml_without_sequences_takes_the_resolution_of_the_coupled_auction(file, horizon, expected):
    path = file(a44(*(a44_series(horizon.steps, {1: minutes}, minutes) for minutes in (15, 60))))
    assert set(read_series(path).over(horizon)) == {expected}


def test_xml_gives_germany_unless_another_zone_is_chosen(file):
    path = file(a44(a44_series(DAY.steps, {1: 1}, zone=AUSTRIA), a44_series(DAY.steps, {1: 2})))
    assert [read_series(Source((path,), zone=zone)).values[0] for zone in (None, "at")] == [2, 1]
    with pytest.raises(InputError, match=r"zone 'FR'.*one of: AT, DE-LU"):
        read_series(Source((path,), zone="FR"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (a44(a44_series(DAY.steps, {97: 1})), "position '97'"),
        (a44(a44_series(DAY.steps, {1: "cheap"})), "position 1 is 'cheap'"),
        (a44(a44_series(DAY.steps, {1: 1}), a44_series(DAY.steps, {1: 2})), "is 2 here, but 1"),
        (a44(a44_series(DAY.steps, {1: 1}))[:-20], "not valid XML"),
        ("<html><body>Service unavailable</body></html>", "not a price document"),
        ('{"object": "list", "data": []}', "holds no prices"),
        (awattar(DAY.steps[0], ["5"]), "entry 1: the price is '5'"),
    ],
)
def test_faulty_document_is_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_series(file(text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_awattar_day_of_24_rows_does_not_cover_the_autumn_day(tmp_path, encoding):
    series = read_series(saved(tmp_path, awattar(AUTUMN.steps[0], list(range(24))).encode(encoding)))
    assert series.values.tolist() == [step // 4 for step in range(96)]
    with pytest.raises(InputError, match=r"no value from 2025-10-26T23:00\+01:00"):
        series.over(AUTUMN)


def test_energy_charts_answer_keeps_null_as_a_gap(file):
    times = [(DAY.steps[0] + step) * 900 for step in range(3)]
    text = json.dumps({"unix_seconds": times, "price": [1, None, 3], "unit": "EUR / MWh"})
    assert pairs(read_energy_prices(file(text), "UTC"), DAY) == {0: 1, 2: 3}


def test_energy_charts_hourly_days_may_precede_quarter_hours(file):
    rows = [f"2025-05-01T{hour:02}:00+02:00,0,{hour}" for hour in range(24)]
    rows += ["2025-05-02T00:00+02:00,0,30", "2025-05-02T00:15+02:00,0,31", "2025-05-02T00:30+02:00,,"]
    series = read_energy_prices(file(*CHARTS, *rows), "UTC")
    assert series.values.tolist() == [step // 4 for step in range(96)] + [30, 31]


def test_energy_charts_hours_with_a_false_offset_keep_their_clock_time(file):
    rows = [f"2025-05-01T0{hour}:00+0{3 if hour == 3 else 2}:00,0,{hour}" for hour in range(6)]
    assert pairs(read_series(file(*CHARTS, *rows)), DAY) == {step: step // 4 for step in range(24)}


def test_activated_reserve_tells_the_autumn_hours_apart_by_its_zone_column(file):
    header = "Datum;Zeitzone;von;bis;Einheit;Deutschland (Positiv);Deutschland (Negativ)"
    rows = ("26.10.2025;CET;02:00;02:15;MW;1,684;0,000", "26.10.2025;CEST;02:45;02:00;MW;2,500;0,000")
    assert pairs(read_series(file(header, *rows), "deutschland positiv"), AUTUMN) == {11: 2.5, 12: 1.684}


def test_rebap_needs_a_choice_only_where_its_two_prices_differ(tmp_path):
    header = ["Datum Uhrzeit von", "Datum Uhrzeit bis", "reBAP _pos\n(EUR/MWh)", "reBAP_neg\n(EUR/MWh)"]

    def export(*prices):
        return saved(tmp_path, xlsx(["reBAP"], [], header, ["01.05.2025 00:00", "01.05.2025 00:15", *prices]))

    assert pairs(read_energy_prices(export(5.5, 5.5), "UTC"), DAY) == {0: 5.5}
    with pytest.raises(InputError, match="Set column"):
        read_series(export(5.5, 9))


def test_dwd_temperatures_are_in_utc_and_minus_999_is_a_gap(file):
    rows = (
        "  44;1950010100;3;  1.0;50;eor",
        "  44;2025043022;3; -1.5;50;eor",
        "  44;2025043023;3;-999;50;eor",
    )
    series = read_series(file("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor", *rows))
    assert pairs(series, DAY) == dict.fromkeys(range(4), -1.5)


def test_yearly_values_hold_for_their_whole_year(file):
    rows = ("01.01.2024;01.01.2025;6.808,00", "01.01.2025;01.01.2026;7.000,00")
    values = read_series(file("Datum von;Datum bis;Biomasse [MW]", *rows)).over(
        Horizon(date(2024, 1, 1), 731)
    )
    assert values.tolist() == [6808] * 366 * 96 + [7000] * 365 * 96


def test_counter_gives_power_and_a_linear_fill_keeps_its_energy(file):
    rows = (f"2025-05-01 0{hour}:00,{count}" for hour, count in enumerate((1000, 3000, "", 4000)))
    path = file("time,Import [Wh]", *rows)
    assert pairs(read_series(Source((path,), counter=True)), DAY) == dict.fromkeys(range(4), 2)
    assert read_series(Source((path,), counter=True, fill="linear")).values.tolist() == [2] * 4 + [0.5] * 8


def test_counter_that_runs_backward_is_refused_unless_filled(file):
    path = file("time,meter", *(f"2025-05-01 0{h}:00,{count}" for h, count in enumerate((7, 9, 0, 2))))
    with pytest.raises(InputError, match=r"line 4: the counter meter runs backward.*fill"):
        read_series(Source((path,), counter=True))
    assert read_series(Source((path,), counter=True, fill="previous")).values.tolist() == [2] * 12


def test_opsd_counter_stands_for_the_end_of_its_hour(file):
    path = file("utc_timestamp,DE_KN_residential9_pv", "2025-04-30T21:00:00Z,10", "2025-04-30T22:00:00Z,13")
    assert pairs(read_series(path), DAY) == dict.fromkeys(range(4), 3)


def test_fcr_price_per_block_is_divided_by_the_hours_of_that_block(tmp_path):
    prices = ["CROSSBORDER_SETTLEMENTCAPACITY_PRICE_[EUR/MW]", "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"]
    header = ["DATE_FROM", "PRODUCT_TYPE", "TENDER_NUMBER", "PRODUCTNAME", *prices, "GERMANY_DEMAND_[MW]"]
    blocks = ((1, "NEGPOS_00_04", 50), (1, "NEGPOS_04_08", 60), (2, "NEGPOS_04_08", 999))
    rows = ([AUTUMN.first_day, "FCR", number, name, 100, price, 500] for number, name, price in blocks)
    path, first = saved(tmp_path, xlsx(header, *rows)), Product("fcr", AUTUMN.steps[:20])
    assert read_marginal_prices(path)["fcr"][AUTUMN.first_day][:2].tolist() == [10, 15]
    result = read_fcr_overview(path)[first]
    assert (result.cross_border_price, result.price, result.demand_mw) == (20, {"DE": 10}, {"DE": 500})
    assert read_tender_demand(path)[first] == 500


def test_energy_bids_take_their_sign_from_the_payment_direction(file):
    header = (
        "DELIVERY_DATE,TYPE_OF_RESERVES,PRODUCT,ENERGY_PRICE_[EUR/MWh],ENERGY_PRICE_PAYMENT_DIRECTION,"
        "OFFERED_CAPACITY_[MW],ALLOCATED_CAPACITY_[MW],COUNTRY"
    )
    rows = [f"2025-10-26,aFRR,NEG_100,40,{way},5,4,DE" for way in ("PROVIDER_TO_GRID", "GRID_TO_PROVIDER")]
    bids = read_tender_bids(file(header, *rows))[Product("afrr_neg", AUTUMN.steps[-1:])]
    assert (bids.price.tolist(), bids.awarded_mw.tolist(), bids.unit) == ([-40, 40], [4, 4], "EUR/MWh")
    with pytest.raises(InputError, match="'aFRR NEG_100' is not a product of 2025-10-27"):
        read_tender_bids(file(header, rows[0].replace("-26", "-27")))
    with pytest.raises(InputError, match="'aFFR NEG_100' is not a product"):
        read_tender_bids(file(header, rows[0].replace("aFRR", "aFFR")))
    with pytest.raises(InputError, match="line 2: the payment direction is ''"):
        read_tender_bids(file(header, rows[0].replace("PROVIDER_TO_GRID", "")))


def test_seconds_of_several_files_cross_the_repeated_hour(file):
    first = AUTUMN.step(AUTUMN.first_day, time(1, 45)) * 900

    def rows(seconds):
        for second in seconds:
            yield f"{datetime.fromtimestamp(first + second, GERMAN_TIME):%d.%m.%Y;%H:%M:%S},{second},9"

    header = "Time,GERMANY_aFRR_SETPOINT_(MW),OTHER"
    paths = [file(header, *rows(range(8400, 9000)), name="b"), file(header, *rows(range(8400)), name="a")]
    assert read_seconds(paths).over(range(first, first + 9000)).tolist() == list(range(9000))


def test_missing_seconds_are_named_and_coarser_values_hold(file):
    rows = ("01.05.2025;00:00:00;50,01", "01.05.2025;00:00:02;-", "01.05.2025;00:00:04;49,99")
    path = file("DATE;TIME;FREQUENCY_[HZ]", *rows)
    recording = read_seconds(path)
    with pytest.raises(InputError, match=r"no value from 2025-05-01T00:00:02\+02:00 to 2025-05-01T00:00:04"):
        recording.over(recording.span)
    assert read_seconds(Source((path,), fill="previous")).values.tolist() == [50.01] * 4 + [49.99] * 2


def test_trondheim_log_sets_unfinished_sessions_apart(file):
    rows = ("1;A-1;01.05.2025 00:00;01.05.2025 01:30;0,3", "2;A-2;01.05.2025 00:00;NA;22,73")
    log = read_charging_log(file("session_ID;User_ID;Start_plugin;End_plugout;El_kWh", *rows))
    assert (log.device, log.energy_kwh.tolist(), log.unfinished) == (["A-1"], [0.3], [3])
    assert (log.arrive[0], log.leave[0]) == (DAY.steps[0] * 900, DAY.steps[6] * 900)


def test_other_log_is_read_through_a_mapping(file):
    path = file("Karte;Beginn;Ende;Menge [Wh]", "007;26.10.2025 02:30;26.10.2025 07:00;1500")
    columns = {"device": "karte", "arrive": "Beginn", "leave": "Ende", "energy_kwh": "Menge [Wh]"}
    with pytest.raises(InputError, match="set columns"):
        read_charging_log(path)
    with pytest.raises(InputError, match="Perhaps you mean 'Beginn'"):
        read_charging_log(path, columns | {"arrive": "Begin"})
    with pytest.raises(InputError, match=r"occurs twice.*set repeated_hour"):
        read_charging_log(path, columns)
    log = read_charging_log(path, columns, spelling=Spelling(repeated_hour="second"))
    assert (log.device, log.arrive[0], log.energy_kwh[0]) == (["007"], AUTUMN.steps[14] * 900, 1.5)
