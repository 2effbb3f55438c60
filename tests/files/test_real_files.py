"""Every publisher's file in ../shared, against counts and sums taken with `csv`, `re` and openpyxl alone."""

import csv
import json
import re
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from openpyxl import load_workbook

from firmflex.files.charging_log import read_charging_log
from firmflex.files.seconds import read_seconds
from firmflex.files.series import open_series, read_series
from firmflex.files.source import Source
from firmflex.files.tender_bids import read_fcr_overview, read_tender_bids, read_tender_demand
from firmflex.timeline import step_at

# openpyxl remarks on the styles of the publishers' workbooks.
pytestmark = pytest.mark.filterwarnings("ignore:Workbook contains no default style")


@pytest.fixture
def data(shared):
    def only(pattern):
        (path,) = (shared / "data").glob(pattern)
        return path

    return only


def rows_of(path, separator=","):
    if path.suffix != ".xlsx":
        return list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines(), delimiter=separator))
    book = load_workbook(path, read_only=True)
    book.active.reset_dimensions()
    rows = list(book.active.values)
    book.close()
    return rows


def numbers(rows, column, german=False):
    marks = str.maketrans(",", ".", ".") if german else str.maketrans("", "", ",")
    cells = (row[column] for row in rows if row[column] not in ("", "-", None))
    return [float(cell.translate(marks)) if isinstance(cell, str) else cell for cell in cells]


def utc(text):
    return step_at(datetime.fromisoformat(text).replace(tzinfo=UTC))


# The file, its separator and header rows, the column by name and number, steps a value, and the first step.
TABLES = [
    ("smard/Realisierte_E*", ";", 1, "Photovoltaik", 6, 4, "2024-12-31 23:00"),
    ("smard/Realisierter_S*", ";", 1, "Netzlast", 2, 4, "2024-12-31 23:00"),
    ("smard/Gro*202603010000*", ";", 1, "AT", 10, 4, "2024-12-31 23:00"),
    ("smard/*.xlsx", "", 10, None, 2, 1, "2025-11-30 23:00"),
    ("entsoe/DE-LU*", ",", 1, None, 1, 4, "2023-12-31 23:00"),
    ("entsoe/CH*", ",", 1, None, 3, 4, "2025-12-11 23:00"),
    ("energy_charts/*2023.csv", ",", 2, None, 1, 1, "2022-12-31 23:00"),
    ("energy_charts/*2025.csv", ",", 2, None, 3, 4, "2024-12-31 23:00"),
    ("activation/*2024-09.csv", ";", 1, "Deutschland (Positiv)", 9, 1, "2024-08-31 22:00"),
    ("activation/*2024-10.csv", ";", 1, "Deutschland (Negativ)", 14, 1, "2024-09-30 22:00"),
    ("activation/REBAP*", "", 5, None, 3, 1, "2025-11-30 23:00"),
    ("household/produkt*", ";", 1, None, 3, 4, "2021-08-14 00:00"),
]


@pytest.mark.parametrize(("pattern", "separator", "skipped", "name", "column", "steps", "first"), TABLES)
def test_table_keeps_every_value_in_order(data, pattern, separator, skipped, name, column, steps, first):
    german = separator == ";" and "produkt" not in pattern
    expected = np.repeat(numbers(rows_of(data(pattern), separator)[skipped:], column, german), steps)
    series = read_series(data(pattern), name)
    assert series.values.tolist() == expected.tolist()
    assert series.steps.tolist() == list(range(utc(first), utc(first) + len(expected)))


def test_installed_capacity_holds_for_ten_whole_years(data):
    path = data("smard/Installierte*")
    days = [366 if year % 4 == 0 else 365 for year in range(2015, 2025)]
    expected = np.repeat(numbers(rows_of(path, ";")[1:], 6, german=True), np.array(days) * 96)
    assert np.array_equal(read_series(path, "Photovoltaik").values, expected)


@pytest.mark.parametrize("pattern", ["entsoe/A44_DE-LU*", "entsoe/A44_DE_60M*"])
def test_price_document_gives_sequence_one_with_its_omitted_points(data, pattern):
    expected = []
    for series in data(pattern).read_text().split("<TimeSeries>")[1:]:
        for period in series.split("<Period>")[1:] if "Component.position>1<" in series else ():
            steps = 4 if "PT60M" in period else 1
            points = dict(re.findall(r"<position>(\d+)</position>\s*<price.amount>([^<]+)", period))
            for position in range(1, 96 // steps + 1):
                expected += [float(points.get(str(position)) or expected[-1])] * steps
    assert len(expected) == 192
    assert read_series(data(pattern)).values.tolist() == expected


@pytest.mark.parametrize("pattern", ["awattar/*response.json", "awattar/*AT*"])
def test_awattar_prices_keep_their_hours(data, pattern):
    entries, series = json.loads(data(pattern).read_text())["data"], read_series(data(pattern))
    assert series.values.tolist() == np.repeat([entry["marketprice"] for entry in entries], 4).tolist()
    assert (series.steps[::4] * 900_000).tolist() == [entry["start_timestamp"] for entry in entries]


@pytest.mark.parametrize(("pattern", "column"), [("*residential1*", 3), ("*residential4*", 2)])
def test_household_counters_keep_their_energy(data, pattern, column):
    path = data(f"household/{pattern}")
    header, *rows = rows_of(path)
    hours = [float(b[column]) - float(a[column]) for a, b in pairwise(rows) if a[column] and b[column]]
    series, readings = read_series(path, header[column]), numbers(rows, column)
    assert (len(series.steps), series.values.sum() / 4) == (4 * len(hours), pytest.approx(sum(hours)))
    bridged = read_series(Source((path,), header[column], fill="linear"))
    assert bridged.values.sum() / 4 == pytest.approx(readings[-1] - readings[0])


@pytest.mark.parametrize(
    ("pattern", "first"), [("frequency/*", "2025-03-24 00:00"), ("activation/*_1s_*", "2025-04-30 22:00")]
)
def test_three_parts_make_one_day_of_seconds(shared, pattern, first):
    paths = sorted((shared / "data").glob(pattern))
    expected = [value for path in paths for value in numbers(rows_of(path)[1:], 1)]
    assert (
        read_seconds(paths[::-1]).over(range(utc(first) * 900, utc(first) * 900 + 86400)).tolist() == expected
    )


def test_trondheim_log_accounts_for_every_session(data):
    rows, log = rows_of(data("ev/*"), ";")[1:], read_charging_log(data("ev/*"), timezone="Europe/Oslo")
    finished = [row for row in rows if row[7] != "NA"]
    assert (len(log.device), len(log.unfinished)) == (len(finished), 6878 - len(finished))
    assert log.energy_kwh.tolist() == numbers(finished, 9, german=True)
    # The log's own durations are differences on the clock, so they are an hour off across a change.
    assert np.median(np.abs((log.leave - log.arrive) / 3600 - numbers(finished, 10, german=True))) < 1 / 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "label"),
    [
        ("*2024-12-31.xlsx", "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"),
        ("*2025-12-31.xlsx", "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"),
        ("*2026-03-31.xlsx", "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"),
        ("aFRR_capacity_demand*", "GERMANY_BLOCK_DEMAND_[MW]"),
        ("aFRR_energy_demand*", "TOTAL_DEMAND_[MW]"),
        ("aFRR_energy_overview*", "GERMANY_MARGINAL_ENERGY_PRICE_[EUR/MWh]"),
    ],
)
def test_tender_file_gives_each_product_its_value(data, pattern, label):
    path = data(f"regelleistung/{pattern}")
    header, *rows = rows_of(path)
    name, file = header.index("PRODUCT"), open_series(path, "UTC")
    for direction in ("POS", "NEG"):
        expected = []
        for row in sorted((row for row in rows if row[name][:3] == direction), key=lambda r: (r[0], r[name])):
            day, steps = row[0], 16 if len(row[name]) == 9 else 1
            if row[name].endswith("_00_04") and day.weekday() == 6 and day.day > 24:
                steps += {3: -4, 10: 4}.get(day.month, 0)
            expected += numbers([row], header.index(label)) * steps
        assert file.read(f"afrr_{direction.lower()}").values.tolist() == expected


def test_fcr_bids_agree_with_their_overview(data):
    overview = data("regelleistung/FCR_overview*")
    header, *rows = rows_of(overview)
    per_block = numbers(rows, header.index("GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"))
    assert read_series(overview).values.tolist() == (np.repeat(per_block, 16) / 4).tolist()
    results, demands = read_fcr_overview(overview), read_tender_demand(overview)
    lists = read_tender_bids(data("regelleistung/FCR_bids*"))
    assert (len(lists), sum(len(bids.price) for bids in lists.values())) == (6, 1798)
    for product, bids in lists.items():
        price = results[product].cross_border_price
        assert bids.price[bids.settled_price == price].max() == price
        assert bids.awarded_mw.sum() == pytest.approx(demands[product], abs=1)


@pytest.mark.slow
def test_energy_bids_agree_with_their_overview(data):
    overview = open_series(data("regelleistung/aFRR_energy_overview*"), "UTC")
    lists = read_tender_bids(data("regelleistung/aFRR_energy_bids*"))
    assert (len(lists), sum(len(bids.price) for bids in lists.values())) == (48, 26965)
    for product, bids in lists.items():

        def published(label, product=product):
            series = overview.read(f"{product.name} GERMANY_{label}")
            return series.values[series.steps == product.steps.start].item()

        paid_to_provider = 1 if product.name == "afrr_pos" else -1
        mean = np.average(bids.price, weights=bids.awarded_mw)
        assert mean == pytest.approx(paid_to_provider * published("AVERAGE_ENERGY_PRICE_[EUR/MWh]"), abs=0.01)
        assert bids.price.min() == paid_to_provider * published("MIN_ENERGY_PRICE_[EUR/MWh]")
        assert bids.offered_mw.sum() == published("SUM_OF_OFFERED_CAPACITY_[MW]")
