"""Whatever the bytes, a reader gives a result or an `InputError`, and keeps to its limits."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.errors import InputError
from firmflex.files import table, workbook_limits
from firmflex.files.bids import read_bids
from firmflex.files.charging_log import read_charging_log
from firmflex.files.formats.tender_overview import read_marginal_prices
from firmflex.files.scenario import load_scenario
from firmflex.files.seconds import read_seconds
from firmflex.files.series import open_series, read_series
from firmflex.files.source import Source
from firmflex.files.tender_bids import read_fcr_overview, read_tender_bids, read_tender_demand
from tests.exports import a44, a44_series, awattar, saved, xlsx
from tests.fleets import DAY

ROWS = (["time", "value"], ["2025-05-01 00:00", 1.5])
SHEET = "xl/worksheets/sheet1.xml"


def repacked(content, part, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in {*old.namelist(), part}:
            xml = old.read(name) if name in old.namelist() else b""
            new.writestr(name, change(xml) if name == part else xml, zipfile.ZIP_DEFLATED)
    return copy.getvalue()


def test_sheet_with_one_very_distant_cell_is_refused(tmp_path):
    content = xlsx(*ROWS, cells={"XFD1048576": 1})
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read_series(saved(tmp_path, content))
    unnamed = b'<row r="1048576">' + b"<c/>" * 99 + b"<c><v>1</v></c></row></sheetData>"
    with pytest.raises(InputError, match="row 1,048,576"):
        read_series(
            saved(tmp_path, repacked(xlsx(*ROWS), SHEET, lambda xml: xml.replace(b"</sheetData>", unnamed)))
        )


def test_distant_cell_that_is_only_formatted_does_no_harm(tmp_path):
    far = b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'
    content = repacked(xlsx(*ROWS), SHEET, lambda xml: xml.replace(b"</sheetData>", far))
    assert read_series(saved(tmp_path, content)).values.tolist() == [1.5]


def test_open_document_sheet_with_a_distant_cell_is_refused(tmp_path):
    xml = (
        b'<table:table><table:table-row table:number-rows-repeated="1000000"/><table:table-row>'
        b'<table:table-cell table:number-columns-repeated="999"/><table:table-cell office:value="1"/>'
    )
    with pytest.raises(InputError, match="row 1,000,001 and column 1,000"):
        read_series(saved(tmp_path, repacked(xlsx(), "content.xml", lambda _: xml)))


def test_workbook_may_not_unpack_beyond_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_limits, "MOST_UNPACKED_BYTES", 2**20)
    padded = repacked(xlsx(*ROWS), "padding", lambda _: bytes(2**21))
    cells = b"<row>" + b'<c t="s"><v>0</v></c>' * 100 + b"</row></sheetData>"
    repeating = repacked(xlsx(*ROWS), SHEET, lambda xml: xml.replace(b"</sheetData>", cells))
    repeating = repacked(
        repeating, "xl/sharedStrings.xml", lambda _: b"<sst><si><t>%b</t></si></sst>" % (b"x" * 30_000)
    )
    for content in (padded, repeating):
        with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
            read_series(saved(tmp_path, content))


@pytest.mark.parametrize("entity", ['"lol"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_refused(tmp_path, entity):
    text = a44("<mRID>&a;</mRID>").replace("\n", f"<!DOCTYPE x [<!ENTITY a {entity}>]>")
    with pytest.raises(InputError, match="document type or entities"):
        read_series(saved(tmp_path, text))


def test_deep_json_is_refused(tmp_path):
    with pytest.raises(InputError, match="not valid JSON"):
        read_series(saved(tmp_path, '{"data":' + "[" * 200_000))


def test_wide_header_does_not_multiply_short_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MOST_CELLS", 10_000)
    header = "time," + ",".join(f"c{number}" for number in range(999))
    with pytest.raises(InputError, match="more than 10 rows"):
        read_series(saved(tmp_path, header + "\nx" * 11))


def every_series(path):
    file = open_series(path, "Europe/Berlin")
    for key in file.labels:
        series = file.read(key)
        assert np.isfinite(series.values).all() and (np.diff(series.steps) > 0).all()


def as_counter(path):
    assert (read_series(Source((path,), counter=True, fill="linear")).values >= 0).all()


TENDER = "DATE_FROM,TYPE_OF_RESERVES,PRODUCT,"
SCENARIO = """start: 2025-05-01
day_ahead: {files: [prices], fill: previous, timezone: Europe/Berlin, columns: {time: time}}
devices: [&a {id: a, type: ev, power_kw: 1, capacity_kwh: 9, efficiency: 90 %}, {<<: *a, id: b}]
ev_sessions: [{device: a, arrive: 2025-05-01 01:00, leave: 2025-05-01 09:00, soc: 0.1, target_soc: 1}]
markets: {fcr: {capacity_price: 1}}
"""
SAMPLES = [
    (every_series, "time,a,b\n2025-10-26 01:00,1.5,-\n2025-10-26 02:00,2,3\n2025-10-26 02:00,2,3\n"),
    (every_series, "Datum von;Datum bis;Belgien [€/MWh]\n01.05.2025 00:00;;1,5\n01.05.2025 00:15;;-\n"),
    (
        every_series,
        'MTU (UTC),Area,Day-ahead Price (EUR/MWh)\n01/05/2025 00:00 - 01/05/2025 01:00,BZN|AT,"1"\n',
    ),
    (every_series, "Date (GMT+1),Solar\n,Power (MW)\n2025-05-01T00:00+02:00,1\n2025-05-01T01:00+02:00,2\n"),
    (every_series, "Datum;Zeitzone;von;bis;Einheit;A\n01.05.2025;CEST;00:00;00:15;MW;1,5\n"),
    (every_series, "STATIONS_ID;MESS_DATUM;TT_TU\n1;2025050100;1.5\n1;2025050101;-999\n"),
    (every_series, TENDER + "TOTAL_DEMAND_[MW]\n2025-05-01,aFRR,POS_001,5\n2025-05-01,aFRR,NEG_00_04,5\n"),
    (every_series, a44(a44_series(DAY.steps, {1: 5, 9: 6}), a44_series(DAY.steps, {2: 5}, 60, 2, "A01"))),
    (every_series, awattar(DAY.steps[0], [1, None])),
    (every_series, '{"unix_seconds": [1746050400, 1746051300], "price": [1, 2]}'),
    (every_series, xlsx(*ROWS)),
    (as_counter, "time,meter\n2025-05-01 00:03,1\n2025-05-01 01:00,\n2025-05-01 02:01,3\n"),
    (read_seconds, "Time,Data\n2025-05-01T00:00:00Z,50\n2025-05-01T00:00:01Z,50.1\n"),
    (read_bids, "id,power_mw,price\na,1,2\nb,1.5,3\n"),
    (read_charging_log, "device;arrive;leave;energy_kwh\na;01.05.2025 00:00;01.05.2025 01:00;1,5\n"),
    (
        read_marginal_prices,
        TENDER + "GERMANY_MARGINAL_CAPACITY_PRICE_[EUR/MW]\n2025-05-01,aFRR,POS_00_04,5\n",
    ),
    (read_tender_demand, TENDER + "ROUND,TOTAL_DEMAND_[MW]\n2025-05-01,aFRR,POS_00_04,1,5\n"),
    (
        read_fcr_overview,
        TENDER + "CROSSBORDER_SETTLEMENTCAPACITY_PRICE_[EUR/MW]\n2025-05-01,FCR,NEGPOS_00_04,5\n",
    ),
    (
        read_tender_bids,
        TENDER + "CAPACITY_PRICE_[EUR/MW],OFFERED_CAPACITY_[MW],ALLOCATED_CAPACITY_[MW]\n"
        "2025-05-01,FCR,NEGPOS_00_04,5,1,1\n",
    ),
    (load_scenario, SCENARIO),
]
PIECES = [
    *(bytes([byte]) for byte in b'\n,;"-.:/ 0129[]{}<>%e'),
    b"",
    b"1e308",
    b"null",
    b"\xff",
    "²٣".encode(),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.sampled_from([0, 1, 1, 4, 30]),
        st.sampled_from(PIECES) | st.binary(max_size=9),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    saved(folder, "time,value\n2025-05-01 00:00,1\n2025-05-01 12:00,2", "prices")
    return folder


def edited(content, edits):
    for at, length, piece in edits:
        at %= len(content) + 1
        content = content[:at] + piece + content[at + length :]
    return content


@pytest.mark.parametrize(("read", "sample"), SAMPLES, ids=range(len(SAMPLES)))
def test_sample_for_fuzzing_is_valid(folder, read, sample):
    read(saved(folder, sample))


@settings(max_examples=600)
@given(st.sampled_from(SAMPLES), EDITS)
def test_damaged_file_gives_a_result_or_an_input_error(folder, case, edits):
    read, sample = case
    with suppress(InputError):
        read(saved(folder, edited(sample if isinstance(sample, bytes) else sample.encode(), edits)))


WORKBOOK = xlsx(*ROWS)


@settings(max_examples=60)
@given(st.sampled_from([SHEET, "xl/workbook.xml", "xl/styles.xml"]), EDITS)
def test_workbook_with_a_damaged_part_gives_a_result_or_an_input_error(folder, part, edits):
    with suppress(InputError):
        every_series(saved(folder, repacked(WORKBOOK, part, lambda xml: edited(xml, edits))))


@settings(max_examples=150)
@given(st.sampled_from([read for read, _ in SAMPLES]), st.binary(max_size=200))
def test_any_bytes_give_a_result_or_an_input_error(folder, read, content):
    with suppress(InputError):
        read(saved(folder, content))
