import shutil
from datetime import date

import numpy as np
import pytest

from firmflex.containers.live.prices import Prices
from firmflex.market.tenders import announce, marginal_price
from tests.containers.live.pools import FIRST_DAY, MARKET


@pytest.mark.parametrize(("day", "steps"), [(date(2026, 3, 29), 92), (date(2026, 10, 25), 100)])
def test_repeated_day_keeps_its_local_hours_when_the_clocks_change(day, steps):
    prices = Prices(MARKET, repeat=True)
    moved, hourly = prices.of(day), prices.scenario.day_ahead_eur_per_mwh[::4]
    hours = [moved.horizon.local(step).hour for step in moved.horizon.steps]
    assert len(hours) == steps and moved.day_ahead_eur_per_mwh.tolist() == hourly[hours].tolist()
    assert Prices(MARKET, repeat=False).of(day) is None


def test_file_is_read_anew_and_a_broken_one_leaves_the_last_prices(tmp_path, caplog):
    file = shutil.copytree(MARKET.parent, tmp_path / "config") / MARKET.name
    prices = Prices(file, repeat=True)
    file.write_text(file.read_text().replace("capacity_price: 20", "capacity_price: 33"))
    assert prices.of(FIRST_DAY).markets["afrr_pos"].capacity_price[0] == 33 and not caplog.text
    file.write_text("start: [")
    assert prices.of(FIRST_DAY).markets["afrr_pos"].capacity_price[0] == 33 and MARKET.name in caplog.text


def test_published_results_move_with_their_day(shared):
    prices, day = Prices(shared / "scenarios" / "may-day" / "scenario.yaml", repeat=True), date(2031, 2, 3)
    source, moved = prices.scenario, prices.of(day)
    first = source.horizon.first_day
    assert any(market.results for market in source.markets.values()) and not moved.devices
    for name, market in source.markets.items():
        assert marginal_price(moved.markets[name], moved.horizon, day, 3) == marginal_price(
            market, source.horizon, first, 3
        )
        known = (
            announce(*terms)[3]
            for terms in ((market, source.horizon, first), (moved.markets[name], moved.horizon, day))
        )
        assert np.array_equal(*(lot.likely_prices for lot in known))
