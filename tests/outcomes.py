"""A small made-up outcome with round numbers, for the tests of the result files, report and closing table."""

from dataclasses import replace
from datetime import date

import numpy as np

from firmflex.market.products import Product
from firmflex.market.records import Activation, Bid, GroupEnergy, Trade, WorkingPoint
from firmflex.outcome import Delivery, Outcome
from firmflex.timeline import Horizon


def run_outcome(day=date(2025, 5, 1), days=1, copies=1, **changes):
    """A battery and a car take turns to hold 1,000 kW for four hours, and a second bid loses."""
    horizon = Horizon(day, days)
    first, steps = horizon.steps.start, len(horizon.steps)
    reserved = np.zeros((3, steps))
    reserved[0, 16:24] = reserved[1, 24:32] = 1000 / copies
    schedule = np.tile([[1.5], [-2.25], [-1e-9]], (copies, steps))
    delivery = Delivery(
        dispatch_kw=schedule + 1,
        trades=[Trade("intraday", first + 30, first + 34, -100.0, 85.5)],
        activations=[Activation(first + 16, "afrr_pos", 400.0, 360.0)],
        device_cents={"capacity": np.tile([2001, 1999, 0], copies), "wear": np.tile([-7, 0, 0], copies)},
        aggregator_cents={"imbalance": -123, "rounding": 0},
        working_points=[WorkingPoint(first + 14, first + 16, -0.75)],
        group_energy=[GroupEnergy(first + 16, "pool", "afrr_pos", 100.0, 90.0)],
    )
    outcome = Outcome(
        title="Three devices",
        horizon=horizon,
        day_ahead_eur_per_mwh=np.linspace(-20, 120, steps),
        device_ids=[f"{name}-{copy}" for copy in range(copies) for name in ("battery", "car", "roof")],
        device_types=["battery", "ev", "pv"] * copies,
        schedule_kw=schedule,
        reserved_kw={"afrr_pos": np.tile(reserved, (copies, 1))},
        bids=[
            Bid(Product("afrr_pos", range(first + 16, first + 32)), 1000.0, 10.0, 1000.0, 10.0),
            Bid(Product("afrr_neg", range(first + 32, first + 48)), 2000.0, 99.0),
        ],
        delivery=delivery,
    )
    return replace(outcome, **changes)


def pool_outcome(**changes):
    outcome = run_outcome(**changes)
    return replace(outcome, bids=outcome.bids[:1], delivery=None)


def files_in(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}
