"""Answers of the price APIs of aWATTar and energy-charts."""

import json
import math
from datetime import UTC, datetime
from typing import Any

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.formats.layout import SeriesFile
from firmflex.files.names import quoted
from firmflex.files.numbers import LARGEST
from firmflex.files.steps import HOUR_SECONDS, hold_hourly, on_steps
from firmflex.timeline import LAST_YEAR, STEP_SECONDS

_AGAIN = "Download the prices again"
_LAST_SECOND = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()


def read_document(text: str, name: str) -> SeriesFile:
    match _parsed(text, name):
        case {"data": [_, *_] as entries} | ([_, *_] as entries):
            starts, ends, prices, unit = _awattar(entries, name)
        case {"unix_seconds": [_, *_] as times, "price": list(given), **rest} if len(times) == len(given):
            starts, prices = _seconds(times, 1, name, "unix_seconds"), _prices(given, name)
            seconds = int(np.gcd.reduce(np.diff(starts))) or STEP_SECONDS
            ends = hold_hourly(starts, starts + min(seconds, HOUR_SECONDS), prices)
            unit = str(rest.get("unit", ""))
        case _:
            remedy = "Give an answer of aWATTar or energy-charts, for days that have been auctioned"
            raise InputError(Problem(name, "this JSON holds no prices", remedy))
    order = np.argsort(starts, kind="stable")
    clashes = np.union1d(order[1:][starts[order[1:]] < ends[order[:-1]]], np.flatnonzero(ends <= starts))
    refuse(Problem(_place(name, row), "the interval is empty or overlaps another", _AGAIN) for row in clashes)
    series = on_steps(name, "price", starts, ends, prices)
    return SeriesFile(name, {"price": "marketprice"}, lambda _: series, {"price": unit}, "price")


def _parsed(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(name, f"this is not valid JSON: {error}", _AGAIN)) from None


def _awattar(entries: list[Any], name: str) -> tuple[IntArray, IntArray, FloatArray, str]:
    refuse(
        Problem(_place(name, row), "there is no marketprice", "Give an answer of aWATTar's API")
        for row, entry in enumerate(entries)
        if not isinstance(entry, dict) or "marketprice" not in entry
    )
    starts, ends = (
        _seconds([entry.get(key) for entry in entries], 1000, name, key)
        for key in ("start_timestamp", "end_timestamp")
    )
    units = {str(entry["unit"]).lower(): str(entry["unit"]) for entry in entries if "unit" in entry}
    if len(units) > 1:
        raise InputError(Problem(name, "the entries have different units", "Give all in Eur/MWh"))
    return starts, ends, _prices([entry["marketprice"] for entry in entries], name), "".join(units.values())


def _place(name: str, row: int) -> str:
    return f"{name}, entry {row + 1}"


def _is_number(value: Any, least: float, most: float) -> bool:
    return type(value) in (int, float) and least <= value <= most


def _seconds(times: list[Any], per_second: int, name: str, key: str) -> IntArray:
    # The lower bound catches seconds that are given for milliseconds.
    refuse(
        Problem(_place(name, row), f"{key} is {quoted(str(time))}, which is not a time", _AGAIN)
        for row, time in enumerate(times)
        if not _is_number(time, 1e8 * per_second, _LAST_SECOND * per_second)
    )
    return np.array(times, dtype=np.int64) // per_second


def _prices(prices: list[Any], name: str) -> FloatArray:
    refuse(
        Problem(_place(name, row), f"the price is {quoted(str(price))}", "Give a number, or null for a gap")
        for row, price in enumerate(prices)
        if price is not None and not _is_number(price, -LARGEST, LARGEST)
    )
    return np.array([math.nan if price is None else price for price in prices], dtype=float)
