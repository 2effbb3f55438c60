"""The guides run as they are printed, and the page of keys follows the schema."""

import runpy
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from firmflex.files.devices import device_keys
from firmflex.files.sites import CURVE_KEYS, SITE_COLUMNS
from firmflex.files.sites_devices import SITE_DEVICE_KEYS
from tests.docs.pages import ROOT, follow, shell


def test_page_of_keys_is_not_stale():
    page = runpy.run_path(str(ROOT / "docs/make_keys.py"))["page"]()
    saved = (ROOT / "docs/keys.md").read_text(encoding="utf-8")
    assert saved == page, "docs/keys.md is stale. Run: python docs/make_keys.py"
    keys = (*device_keys(), *SITE_COLUMNS, *SITE_DEVICE_KEYS, *CURVE_KEYS)
    assert [key for key in keys if f"| `{key}` |" not in page] == []


def smard_export(prices):
    """Made-up prices from 30 April 2025 on, in the layout of SMARD's hourly export."""
    zones = [f"{zone} [€/MWh] Berechnete Auflösungen" for zone in ("Deutschland/Luxemburg", "Belgien")]
    hours = [f"{datetime(2025, 4, 30) + timedelta(hours=n):%d.%m.%Y %H:%M}" for n in range(len(prices) + 1)]
    rows = [[hours[n], hours[n + 1], f"{price:.2f}".replace(".", ","), "-"] for n, price in enumerate(prices)]
    return "".join(";".join(row) + "\r\n" for row in [["Datum von", "Datum bis", *zones], *rows])


@pytest.mark.slow
def test_own_fleet_trades_at_the_exports_prices(tmp_path):
    prices = (55 + 70 * np.cos(np.arange(72) * np.pi / 12) + np.arange(72) / 4).round(2)
    (tmp_path / "smard.csv").write_bytes(smard_export(prices).encode("utf-8-sig"))
    printed, _ = follow("guides/own-fleet.md", tmp_path)
    assert "scenario.yaml is valid" in printed and (tmp_path / "results/report.html").is_file()
    assert f"{prices[24:48].min():g} to {prices[24:48].max():g}" in printed
    calls, dispatch = (pd.read_csv(tmp_path / f"results/{name}.csv") for name in ("activations", "dispatch"))
    assert (
        calls.delivered_kw.sum() == pytest.approx(calls.requested_kw.sum()) and calls.requested_kw.sum() > 0
    )
    assert -dispatch.query("device == 'van'").power_kw.sum() / 4 * 0.92 >= (0.8 - 0.3) * 60 - 1e-3


@pytest.mark.slow
def test_plug_in_is_installed_sells_reserve_and_keeps_its_tank(tmp_path):
    follow("guides/plug-in.md", tmp_path)
    calls, dispatch = (pd.read_csv(tmp_path / f"results/{name}.csv") for name in ("activations", "dispatch"))
    assert (
        calls.delivered_kw.sum() == pytest.approx(calls.requested_kw.sum()) and calls.requested_kw.sum() > 0
    )
    water_m3 = 450 + np.cumsum(-dispatch.power_kw.to_numpy() / 0.25 - 60) / 4
    assert water_m3.min() > -0.01 and water_m3.max() < 900.01 and water_m3[-1] > 449.99

    apart = shell("firmflex run town.yaml --containers 1 --out apart", tmp_path)
    assert apart.returncode == 0, apart.stderr
    assert pd.read_csv(tmp_path / "apart/dispatch.csv").equals(dispatch)

    town = tmp_path / "town.yaml"
    town.write_text(town.read_text().replace("water_m3: 450", "water_m3: 950"))
    assert "device 'hill': the tank overflows" in shell("firmflex check town.yaml", tmp_path).stderr


@pytest.mark.slow
def test_python_page(tmp_path):
    _, names = follow("python.md", tmp_path)
    assert len(names["won"]) and names["places"] == ["minutes"]
    assert names["costs_eur"]["total-cost"] < names["costs_eur"]["uncontrolled"]
    assert all((tmp_path / name).is_file() for name in ("power.svg", "results/bids.csv", "depot/report.html"))
