from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmflex.files.dates import parse_time
from firmflex.files.numbers import parse_number


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_number_keeps_its_value(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, None) == cents / 100


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("1,1 %", "share", 0.011), ("50%", "kW", None), ("7 kw", "kW", 7), ("7 MW", "kW", None)],
)
def test_only_the_right_unit_may_follow_a_number(text, unit, value):
    assert parse_number(text, None, unit) == value


@pytest.mark.parametrize("text", ["", "-", "nan", "inf", "1.2.3", "12,34.5", "0x10", "01.05.2025"])
def test_other_text_is_no_number(text):
    assert parse_number(text, ".") is None


@pytest.mark.parametrize(
    "text",
    [
        "2025-05-13T14:30",
        "2025/5/13 14:30:00",
        "2025-05-13 14.30",
        "13.05.25, 14:30 Uhr",
        "Di, 13. Mai 2025 14:30",
        "May 13, 2025 2:30 PM",
        "13-May-2025 14:30",
        "13/05/2025 14:30",
        "45790.6041666667",
    ],
)
def test_usual_spellings_give_the_same_local_time(text):
    assert parse_time(text, day_first=True) == datetime(2025, 5, 13, 14, 30)


@pytest.mark.parametrize(
    "text", ["2025-05-13T22:00Z", "14.05.2025 00:00 CEST", "13.05.2025 24:00 +02:00", "1747173600000"]
)
def test_offsets_give_the_same_instant(text):
    assert parse_time(text, day_first=True) == datetime(2025, 5, 13, 22, tzinfo=UTC)


@pytest.mark.parametrize("text", ["", "14:30", "31.04.2025", "2025-05-13 25:00", "0001-01-01", "17"])
def test_impossible_time_is_not_read(text):
    assert parse_time(text, day_first=True) is None
