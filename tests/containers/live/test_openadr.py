"""A live market that takes its calls from an OpenADR server."""

from datetime import date, timedelta

import pytest

from firmflex.containers.live import openadr
from firmflex.errors import InputError
from firmflex.timeline import start_of
from tests.connectors.openadr_server import QUIET, Operator
from tests.containers.live.pools import FIRST_DAY, MARKET, step

pytestmark = QUIET


@pytest.fixture
async def operator():
    operator = Operator()
    await operator.start()
    yield operator
    await operator.stop()


async def test_events_replace_the_scenarios_calls_and_outlast_a_crash(operator, pool, tmp_path, monkeypatch):
    monkeypatch.setattr(openadr, "REGISTER_AGAIN_S", 0.05)
    # openleadr judges by the wall clock, so the day lies ahead.
    day = date.today() + timedelta(days=3)
    later, file, config = (day - FIRST_DAY).days, tmp_path / "market.yaml", tmp_path / "openadr.yaml"
    file.write_text(MARKET.read_text().replace(str(FIRST_DAY), str(day)))
    prices = (
        f"{start_of(at).isoformat()},80" for at in range(step("00:00", later), step("00:00", later + 1))
    )
    (tmp_path / "prices.csv").write_text("\n".join(["time,value", *prices]))
    config.write_text(f"url: {operator.url}\nname: pool\n")
    options = {"file": file, "repeat": False, "openadr": openadr.load_ven_settings(config)}
    await pool.aggregator(journal=False)
    await pool.device("first", journal=False)
    await pool.market(**options)
    await pool.run_to("10:00", later - 1)
    first = step("00:00", later)
    events = [
        operator.send("LOAD_DISPATCH", "delta", first + at, kw, minutes=15)
        for at, kw in ((0, -0.5), (1, -11.0), (2, 0.25))
    ]
    await pool.until(lambda: set(events) <= set(operator.answers))
    assert [operator.answers[event] for event in events] == ["optIn", "optOut", "optIn"]
    await pool.run_to("00:15", later)

    operator.garbling = True
    await pool.crash("market")
    market = await pool.market(**options)
    await pool.run_to("01:00", later)
    calls = market.days[day].metering(range(first, first + 4)).activations
    called = {(call.step - first, call.product): call for call in calls if call.requested_kw}
    assert list(called) == [(0, "afrr_pos"), (2, "afrr_neg")]
    assert [call.delivered_kw for call in called.values()] == pytest.approx([0.5, 0.25], rel=0.02)
    assert market._status().troubles == ["it is not registered with the OpenADR server"]

    operator.garbling = False
    await pool.until(lambda: start_of(first + 3) in operator.reports.get("pool-delivered", {}))
    assert market._status().troubles == []


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("url: vtn.example", "url is no address"),
        ("url: https://vtn.example\nca_file: openadr.yaml", "go together"),
        ("url: https://vtn.example\nca_file: &f openadr.yaml\ncertificate: *f\nkey: *f", "cannot be used"),
    ],
)
def test_config_that_cannot_work_is_refused(text, named, tmp_path):
    (path := tmp_path / "openadr.yaml").write_text(f"name: pool\n{text}\n")
    with pytest.raises(InputError, match=named):
        openadr.load_ven_settings(path)
