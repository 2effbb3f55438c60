"""The columns and rows of the result tables, shared by the files and the data frames."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.outcome import Delivery, Outcome
from firmflex.timeline import STEP_HOURS

DECIMALS = 6
Row = tuple[str | float, ...]


class Step(int):
    """Marks a column of step numbers, which the user sees as local times."""


COLUMNS: dict[str, dict[str, type]] = {
    "schedules": {"time": Step, "device": str, "power_kw": float},
    "reservations": {"time": Step, "device": str, "product": str, "power_kw": float, "backup_kw": float},
    "bids": {
        "product": str,
        "start": Step,
        "end": Step,
        "power_kw": float,
        "price": float,
        "awarded_kw": float,
        "price_paid": float,
        "firmness": str,
    },
    "dispatch": {"time": Step, "device": str, "power_kw": float},
    "trades": {"market": str, "traded_at": Step, "time": Step, "power_kw": float, "price_eur_per_mwh": float},
    "activations": {
        "time": Step,
        "product": str,
        "requested_kw": float,
        "delivered_kw": float,
        "tracking_error_kw": float,
        "shortfall_kwh": float,
    },
    "working_points": {"reported_at": Step, "time": Step, "power_kw": float},
    "activated_energy": {
        "time": Step,
        "balancing_group": str,
        "product": str,
        "requested_kwh": float,
        "delivered_kwh": float,
    },
    "settlement": {"device": str, "item": str, "amount_eur": float},
    "device_types": {"device": str, "type": str},
}


def rounded(values: FloatArray) -> FloatArray:
    """To the decimals of the files. Adding zero turns a negative zero into a plain one."""
    return np.round(values, DECIMALS) + 0.0


def held(reserved_kw: FloatArray) -> BoolArray:
    """Where a share is large enough to show in the files."""
    return np.abs(reserved_kw) > 0.5 * 10.0**-DECIMALS


def sold_share(outcome: Outcome, product: str) -> FloatArray:
    """By step, the part of each share that backs the award. The rest is back-up."""
    held_kw, awarded_kw = outcome.reserved_kw[product].sum(axis=0), np.zeros(len(outcome.horizon.steps))
    for bid in outcome.bids:
        if bid.product.name == product:
            awarded_kw[outcome.horizon.columns(bid.product.steps)] += bid.awarded_kw
    share = np.ones(len(awarded_kw))
    np.divide(awarded_kw, held_kw, out=share, where=held_kw > awarded_kw * (1 + 1e-6))
    return share


def record_rows(outcome: Outcome) -> dict[str, Iterator[Row]]:
    """The rows of each table that the outcome has and that is not made of a device-by-step array."""
    tables: dict[str, Iterator[Row]] = {
        "bids": (
            (
                bid.product.name,
                bid.product.steps.start,
                bid.product.steps.stop,
                bid.power_kw,
                bid.price,
                bid.awarded_kw,
                bid.price_paid,
                "not firm" if outcome.figures.get("firm") is False else "managed" if bid.managed else "firm",
            )
            for bid in outcome.bids
        ),
        "device_types": zip(outcome.device_ids, outcome.device_types, strict=True),
    }
    if (delivery := outcome.delivery) is not None:
        tables["trades"] = (
            (trade.market, trade.traded_at, trade.step, trade.power_kw, trade.price_eur_per_mwh)
            for trade in delivery.trades
        )
        tables["activations"] = (
            (
                call.step,
                call.product,
                call.requested_kw,
                call.delivered_kw,
                call.tracking_error_kw,
                call.shortfall_kw * STEP_HOURS,
            )
            for call in delivery.activations
        )
        tables["settlement"] = _settlement(outcome.device_ids, delivery)
        for name, records in (
            ("working_points", delivery.working_points),
            ("activated_energy", delivery.group_energy),
        ):
            if records:
                tables[name] = map(astuple, records)
    return tables


def _settlement(ids: Sequence[str], delivery: Delivery) -> Iterator[Row]:
    by_item = {item: cents.tolist() for item, cents in delivery.device_cents.items()}
    for row, device in enumerate(ids):
        yield from ((device, item, cents[row] / 100) for item, cents in by_item.items() if cents[row])
    yield from (("", item, cents / 100) for item, cents in delivery.aggregator_cents.items() if cents)
