import re
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from firmflex.cli import main
from firmflex.results import Results
from tests.outcomes import run_outcome
from tests.web.dashboard.served import Client, eventually


@pytest.fixture
def results(tmp_path, monkeypatch):
    for name in ("FIRMFLEX_BROKER", "FIRMFLEX_DASHBOARD_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    Results(run_outcome()).write(tmp_path)
    return str(tmp_path)


@pytest.fixture
def refusal(capsys):
    def run(*arguments):
        assert main(["serve", "--port", "0", *arguments]) == 2
        return capsys.readouterr().err

    return run


@contextmanager
def command(*arguments):
    line = [sys.executable, "-m", "firmflex", *arguments, "--port", "0"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            with Client(base_url=url, trust_env=False, timeout=120) as client:
                yield client
            process.terminate()
            assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--host", "0.0.0.0"], "needs a token. Set FIRMFLEX_DASHBOARD_TOKEN"),
        (["--port", "70000"], "up to 65535"),
        (["--broker", "mqtt://127.0.0.1:1"], "it is for a live pool"),
        (["--timezone", "Mars"], "'Mars' is unknown"),
    ],
)
def test_bad_options_are_refused(results, refusal, options, cause):
    assert cause in refusal(results, *options)


def test_there_must_be_something_to_show(results, refusal):
    assert "Name a results folder" in refusal()


def test_a_short_token_is_refused(results, refusal, monkeypatch):
    monkeypatch.setenv("FIRMFLEX_DASHBOARD_TOKEN", "1234")
    assert "too short" in refusal(results)


def test_a_port_in_use_and_a_broker_that_is_down_are_named(results, refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as closed:
        assert "Choose another --port" in refusal(results, "--port", str(taken.getsockname()[1]))
        closed.bind(("127.0.0.1", 0))
        assert "cannot be reached" in refusal("--broker", f"mqtt://127.0.0.1:{closed.getsockname()[1]}")


def test_a_table_that_turns_out_damaged_ends_the_command(results, refusal, tmp_path):
    (tmp_path / "dispatch.csv").write_text("time,device,power_kw\n")
    assert "dispatch.csv: it lacks rows" in refusal(results)


def test_a_missing_extra_gives_the_install_command(results, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    assert 'pip install ".[dashboard]"' in refusal(results)


@pytest.mark.slow
def test_demo_watch_shows_the_day_live_and_then_its_results(tmp_path):
    with command("demo", "--watch", "--day-s", "1", "--out", tmp_path) as client:
        eventually(lambda: client.api("status")["state"] == "live", 300)
        eventually(lambda: client.api("status")["state"] == "finished", 300)
        money = client.api("money")
        assert money["total_eur"] > money["spot_only_eur"]
    with command("serve", tmp_path) as client:
        eventually(lambda: client.api("status")["state"] == "finished")
        assert client.api("money") == money
