"""What surrounds a live role: its options, log and endpoints."""

import json
import logging
import socket

import pytest

from firmflex.cli import main
from firmflex.containers.device_config import load_device_config
from firmflex.containers.live import monitor as monitoring
from firmflex.containers.live.logs import json_logs
from firmflex.containers.live.monitor import METRICS, Monitor
from firmflex.containers.live.service import Service, free_name
from firmflex.errors import InputError
from tests.containers.live.pools import MARKET, ROOT
from tests.processes import fetch

BATTERY = MARKET.with_name("battery.yaml")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--role aggregator a.yaml --live", "FILE: "),
        ("--role market --live", "FILE: "),
        ("--role devices --live", "FILE: "),
        ("--role aggregator", "FILE: "),
        ("--role aggregator a.yaml --http 9100", "--http: it is an option of --live"),
        ("--role aggregator --live --speed 2", "--speed: only the market"),
        ("--role market a.yaml --live --speed nan", "--speed: it is nan"),
        ("--role aggregator --live --openadr a.yaml", "--openadr: only the market"),
        (f"--role market {MARKET} --live --repeat --openadr {BATTERY}", "the OpenADR config has no key"),
        ("--role aggregator --live --fee 2", "--fee: "),
        ("--role aggregator --live --failure-rate nan", "--failure-rate: "),
        ("--role aggregator --live --http 70000", "--http: "),
        ("--role aggregator --live --http localhost", "--http: "),
        ("--role aggregator --live --wait-s 300", "could miss a gate"),
        ("--role aggregator --live --containers 2", "--containers: "),
        ("--role devices a.yaml --live --containers 2", "Add --journal or --index"),
        (f"--role devices {BATTERY} {BATTERY} --live", "several configs have this id"),
        (f"--role devices {MARKET} --live", "market.yaml"),
        (f"--role market {MARKET} --live", "--repeat"),
    ],
)
def test_bad_input_is_refused_before_anything_connects(options, named, capsys):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        assert (
            main(["container", *options.split(), "--broker", f"mqtt://127.0.0.1:{unused.getsockname()[1]}"])
            == 2
        )
    assert named in capsys.readouterr().err


def test_log_is_json_and_hides_secrets_wherever_they_turn_up(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("WALLBOX_PASSWORD", secret := 'the "wallbox" key 1')
    with json_logs("devices", "info") as logs:
        Service(logs, ("127.0.0.1", 0), None).hide(load_device_config(ROOT / "examples/devices/wallbox.yaml"))
        try:
            raise ValueError(secret)
        except ValueError:
            logging.getLogger("library").exception("two\nlines: %s mqtt://me:other@host", secret)
        logging.getLogger("library").setLevel(logging.INFO)
        logging.getLogger("library").info("chatter")
    [entry] = map(json.loads, capsys.readouterr().err.splitlines())
    assert entry["message"] == "two\nlines: *** mqtt://me:***@host" and entry["level"] == "error"
    assert entry["traceback"].endswith("ValueError: ***")


def test_role_is_alive_while_it_starts_and_not_once_it_has_stalled(monkeypatch):
    with Monitor().serving("127.0.0.1", 0) as url:
        assert [fetch(url + path)[0] for path in ("/healthz", "/readyz", "/")] == [200, 503, 404]
        assert "firmflex_ready 0.0" in fetch(f"{url}/metrics")[1]
        monkeypatch.setattr(monitoring, "STALLED_AFTER_S", -1)
        assert fetch(f"{url}/healthz") == (503, '{"ok": false, "troubles": ["it has stalled"]}\n')
        with (
            pytest.raises(InputError, match="--http"),
            Monitor().serving("127.0.0.1", int(url.split(":")[2])),
        ):
            pass


def test_replicas_take_the_first_free_name(tmp_path):
    with free_name(tmp_path, "ab") as first:
        with free_name(tmp_path, "ab") as second, pytest.raises(InputError, match="none of the 2"):
            free_name(tmp_path, "ab").__enter__()
        with free_name(tmp_path, "ab") as third:
            assert (first, second, third) == ("a", "b", "b")


def test_manual_names_every_metric():
    manual = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
    assert [name for name in METRICS if f"`{name}`" not in manual] == []
