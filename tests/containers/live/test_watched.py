"""A live pool as the dashboard shows it."""

import asyncio

import pytest

from firmflex.results import Results
from tests.web.dashboard.served import eventually, listening


@pytest.mark.slow
async def test_the_dashboard_shows_a_live_day_with_a_device_that_drops_out(pool, mosquitto):
    with listening(mosquitto) as live:
        aggregator = await pool.aggregator(journal=False)
        for name in ("first", "second"):
            await pool.device(name, journal=False)
        await pool.market(journal=False)
        await pool.run_to("01:00")
        await pool.crash("first")
        await pool.until(lambda: aggregator.agent.losses == 1)
        await pool.run_to("00:00", 1)
        day = {"day": "2025-05-05"}
        await asyncio.to_thread(eventually, lambda: live.api("money", **day)["settled"])
        now = live.api("now", step=6, **day)
        assert (now["online"], now["devices"], now["partial"]) == (1, 2, False)
        assert any("is sold and not covered" in alarm["text"] for alarm in now["alarms"])
        devices = live.api("devices", **day)["devices"]
        assert [(one["id"], one["online"]) for one in devices] == [("first", False), ("second", True)]
        calls = Results(pool.days[0]).activations
        for key in ("requested_kw", "delivered_kw"):
            heard_kw = sum(sum(series[key]) for series in now["products"].values())
            assert heard_kw == pytest.approx(calls[key].sum(), abs=0.1) and heard_kw
        assert live.api("status")["days"] == ["2025-05-05", "2025-05-06"]
