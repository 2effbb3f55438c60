from datetime import datetime

import openpyxl
import pytest

from firmflex.errors import InputError
from firmflex.files import table as table_module
from firmflex.files.bids import read_bids

CLEAN = "id,power_mw,price\n007,1200.5,-3\nKüche,1.125,10.25\n"
GERMAN = "id;power_mw;price\n007;1.200,5;-3\nKüche;1,125;10,25\n"


def bids_of(tmp_path, content):
    path = tmp_path / "bids.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    bids = read_bids(path)
    return bids.ids, bids.power_mw.tolist(), bids.price.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        GERMAN,
        "sep=;\n" + GERMAN,
        "Bids, May\n\n ID ;Power (MW);PRICE\n;MW;€/MWh\n007;1 200,5;−3\n;;\nKüche;1,125;10,25 €\n",
        'price,id,owner,power_mw\n# checked\n-3,007,"a, b","1,200.5"\n10.25,Küche,,1.125',
    ],
)
def test_saved_forms_read_like_the_clean_file(tmp_path, content):
    assert bids_of(tmp_path, content) == (["007", "Küche"], [1200.5, 1.125], [-3, 10.25])


def test_workbook_is_known_by_content_and_its_numbers_are_never_in_doubt(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover", datetime(2025, 5, 1)])
    sheet = book.create_sheet()
    for row in (["Bids"], [], ["id", "power_mw", "price"], [7, 1.125, "10,5"], ["007", 2, 1.234]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert bids_of(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == (
        ["7", "007"],
        [1.125, 2],
        [10.5, 1.234],
    )


@pytest.mark.parametrize(("price", "power_mw"), [("0,5", 1234), ("0.5", 1.234)])
def test_other_numbers_settle_a_doubtful_one(tmp_path, price, power_mw):
    assert bids_of(tmp_path, f"id;power_mw;price\na;1.234;{price}\n")[1] == [power_mw]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;power_mw;price\n1.5;1.234;5\n", "line 2: power_mw is '1.234'.*Write 1.2340 or 1234"),
        ('id,power_mw,price\na,"1,234",5\n', "line 2: power_mw is '1,234'"),
        ("id,power_mw,price\na,1,5,10\n", "line 2: the row has 4 cells"),
        ('id,power_mw,price,note\na,1,5,"open\nb,1,5,\n', "line 2: a quoted cell never ends"),
        ("id,power_mw,price,price\na,1,5,6\n", "two columns are named 'price'"),
        ("id,power_mw,price\n,kW,\na,1,5\n", "line 2: power_mw is given in kW"),
        ("id,power_kw,price\na,1,5\n", "line 1: power_mw is missing"),
        ("id,power_mw,price\na,1,5\nTotal,1,5\n", "line 3: the last row is a total"),
        ("id,power_mw,price\n=A1,1,5\n", "line 2: the id '=A1' starts with '='"),
        ("id,power_mw,price\na,1e999,5\n", "line 2: power_mw is '1e999'"),
        (CLEAN.encode() + b"x\xff,1,1\n", "line 4: this is not text"),
        (b"id,power_mw,price\n\xc1\xe0\xf2\xe0\xf0\xe5\xff,1,1\n", "line 2: this is not text"),
        (b"PK\x03\x04 cut off", "not a workbook"),
        ("a,1,5\n", "no header row"),
        ("\n", "the file is empty"),
    ],
)
def test_bad_table_is_refused_with_place_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        bids_of(tmp_path, content)


def test_all_faults_come_at_once_with_their_true_lines(tmp_path):
    with pytest.raises(InputError) as caught:
        bids_of(tmp_path, 'Title\nid,power_mw,price,note\na,-1,5,"two\nlines"\n\na,1,NaN,\n')
    assert sorted((problem.place, problem.cause) for problem in caught.value.problems) == [
        ("bids.csv, line 3", "power_mw is -1"),
        ("bids.csv, line 6", "price is 'NaN', which is not a number"),
        ("bids.csv, line 6", "the id 'a' is already used on line 3"),
    ]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=B2/4"])
def test_error_or_formula_without_result_is_not_taken_for_empty(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in (["id", "power_mw", "price"], ["a", 1, cell]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=f"line 2: price is '{cell}'"):
        read_bids(tmp_path / "book.xlsx")


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(table_module, "MOST_ROWS", 1)
    with pytest.raises(InputError, match="more than 1 rows"):
        bids_of(tmp_path, CLEAN)


def test_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read_bids(tmp_path / "absent.csv")
