import pytest

from firmflex.cli import main


@pytest.fixture
def series(tmp_path, capsys):
    def run(text, *options):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return main(["series", str(tmp_path / "in.csv"), *options]), *capsys.readouterr()

    return run


def test_prints_one_row_a_step_in_utc(series):
    assert series("time;a;b\n01.05.2025 00:00;1;-129,99\n01.05.2025 00:15;1;0\n", "--column", "b") == (
        0,
        "time,value\n2025-04-30T22:00:00+00:00,-129.99\n2025-04-30T22:15:00+00:00,0\n",
        "",
    )


def test_gap_is_left_out_and_named(series):
    code, out, err = series("time,value\n2025-05-01 00:00,-\n2025-05-01 00:15,2\n", "--timezone", "UTC")
    assert (code, out) == (0, "time,value\n2025-05-01T00:15:00+00:00,2\n")
    assert "no value from 2025-05-01T00:00+00:00 to 2025-05-01T00:15+00:00" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "value has no value"),
        (("--column", "valeu"), "Perhaps you mean 'value'"),
        (("--timezone", "Mars"), "--timezone: 'Mars'"),
    ],
)
def test_bad_input_exits_2_and_prints_no_rows(series, options, message):
    code, out, err = series("time,value\n2025-05-01 00:00,-\n", *options)
    assert (code, out) == (2, "")
    assert message in err
