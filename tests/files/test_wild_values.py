"""Files in good form with wild values give an `InputError`, or a scenario whose fleet has finite limits."""

import copy
import math
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex import InputError, load_scenario
from firmflex.connectors.simulated import expected_and_true
from firmflex.files import settings as keys
from firmflex.files.bids import read_bids
from firmflex.files.devices import device_keys

STREET = Path(__file__).parents[2] / "examples/street"
TABLES = {
    "devices.csv": "id,type,power_kw,capacity_kwh,efficiency,soc,peak_kw,profile\n"
    "a,battery,5,10,0.9,0.5,,\nb,pv,,,,,9,sun\ncar,ev,11,60,0.9,,,\n",
    "stays.csv": "device,arrive,leave,soc,target_soc\ncar,2025-02-12 01:00,2025-02-12 09:00,0.2,0.8\n",
    "bids.csv": "id,power_mw,price\na,1,2\nb,1.5,3\n",
} | {name: (STREET / name).read_text() for name in ("prices.csv", "series.csv")}
FROM_TABLES = """{start: 2025-02-12, day_ahead: prices.csv, series: series.csv, devices: devices.csv,
  ev_sessions: stays.csv, markets: {fcr: {capacity_price: wind}}}"""
INLINE = yaml.safe_load((STREET / "scenario.yaml").read_text()) | {"rules": {}, "forecasts": {}}
VALUES = [
    None, True, 0, -1, 0.5, 3, 1e-300, 1e12, -1e99, 1e308, 10**30, math.nan, math.inf,
    "", "?", "sun", "outdoor", "car", "house", "nan", "50 %", "25:00", "0001-01-01", "9999-12-31 23:45",
    "prices.csv", ".", "\0", [], [1], [{}], {}, {"a": 1},
]  # fmt: skip


def paths(node, path=()):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield (*path, key)
        yield from paths(node[key], (*path, key))


PLACES = [
    *paths(INLINE),
    *((setting.name,) for setting in keys.SCENARIO_SETTINGS),
    *(("markets", "afrr_pos", setting.name) for setting in keys.MARKET_SETTINGS),
    *(("rules", setting.name) for setting in keys.RULE_SETTINGS),
    *(("forecasts", setting.name) for setting in keys.FORECAST_SETTINGS),
    *(("devices", -1, key) for key in device_keys()),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(STREET, tmp_path_factory.mktemp("wild") / "street")


def load(folder, text, tables=TABLES):
    for name, content in (tables | {"scenario.yaml": text}).items():
        (folder / name).write_text(content, encoding="utf-8")
    scenario = load_scenario(folder / "scenario.yaml")
    fleet, _ = expected_and_true(scenario, scenario.without_sites().devices)
    prices = [scenario.day_ahead_eur_per_mwh, *(market.activation for market in scenario.markets.values())]
    powers = [fleet.stores.min_kw, fleet.stores.max_kw, fleet.stores.initial_kwh]
    assert all(np.isfinite(values).all() for values in (*prices, *powers, *scenario.series.values()))
    assert not np.isnan(fleet.stores.table).any()


def with_value(place, value):
    node = document = copy.deepcopy(INLINE)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = value
    return yaml.dump(document, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper))


def with_cell(name, row, column, value):
    rows = [line.split(",") for line in TABLES[name].splitlines()]
    rows[row % len(rows)][column % len(rows[0])] = str(value)
    return TABLES | {name: "\n".join(map(",".join, rows))}


def test_samples_are_valid(folder):
    load(folder, FROM_TABLES)
    load(folder, with_value(("seed",), 1))


@pytest.mark.parametrize(
    ("place", "words"),
    [
        (("intraday_spread_eur_per_mwh",), "beyond 1,000,000,000 EUR"),
        (("markets", "afrr_pos", "capacity_price"), "capacity_price of afrr_pos goes beyond"),
        (("devices", -1, "peak_kw"), "peak_kw goes beyond 10,000,000 kW"),
    ],
)
def test_number_that_agents_would_refuse_is_bad_input(folder, place, words):
    with pytest.raises(InputError, match=words):
        load(folder, with_value(place, 1e13))


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(PLACES), st.sampled_from(VALUES))
def test_any_key_with_any_value(folder, place, value):
    with suppress(InputError):
        load(folder, with_value(place, value))


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(sorted(TABLES)), st.integers(0, 24), st.integers(0, 7), st.sampled_from(VALUES))
def test_any_cell_with_any_value(folder, name, row, column, value):
    with suppress(InputError):
        load(folder, FROM_TABLES, with_cell(name, row, column, value))
        bids = read_bids(folder / "bids.csv")
        assert (
            np.isfinite(bids.price).all() and (bids.power_mw >= 0).all() and np.isfinite(bids.power_mw).all()
        )
