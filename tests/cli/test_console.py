import io
import sys

from firmflex.cli.console import progress_bar, show
from firmflex.results import Results
from tests.outcomes import pool_outcome, run_outcome


def test_closing_table_has_a_row_for_each_product_and_the_profit(capsys):
    show(Results(run_outcome()), "out")
    text = capsys.readouterr().out
    rows = [line.split() for line in text.splitlines()]
    assert ["afrr_pos", "1", "1", "4.000", "40.00"] in rows
    assert ["afrr_neg", "1", "0", "0.000", "0.00"] in rows
    assert "38.70 EUR" in text


def test_a_pool_shows_its_power_and_window(capsys):
    show(Results(pool_outcome()), "out")
    assert "afrr_pos: 1,000.000 kW for 4 h from 2025-05-01 04:00" in capsys.readouterr().out


def test_only_the_first_warnings_show_and_on_stderr(capsys):
    show(Results(run_outcome(warnings=[f"fault {number}" for number in range(10)])), "out")
    out, err = capsys.readouterr()
    assert "fault" not in out
    assert err.count("fault") == 3
    assert "7 more" in err


def test_users_text_is_not_markup(capsys):
    show(Results(run_outcome(title="[/bold] :smile:", warnings=["[red]x\x1b[2J"])), "[out]")
    out, err = capsys.readouterr()
    assert "[/bold] :smile:" in out
    assert "[out]" in out
    assert err == "Warning: [red]x [2J\n"


def test_an_ascii_terminal_gets_the_table_too(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    show(Results(run_outcome(title="Köln")), "out")
    assert b"afrr_pos" in sys.stdout.buffer.getvalue()


def test_progress_is_quiet_without_a_terminal(capsys):
    with progress_bar("Playing") as advance:
        advance(1, 2)
    assert capsys.readouterr() == ("", "")


def test_progress_shows_on_a_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[/day]") as advance:
        advance(1, 2)
    assert "[/day]" in terminal.getvalue()
    assert "50%" in terminal.getvalue()
