"""`minutes.json`: what the dashboard shows beyond the tables. It counts messages, so it stays small."""

from pathlib import Path
from typing import Any, Literal

import msgspec

from firmflex.errors import InputError, Problem
from firmflex.market.minutes import Limit, Standing, TenderMinutes
from firmflex.outcome import Outcome

MINUTES = "minutes.json"


class MinutesFile(msgspec.Struct, kw_only=True):
    """Steps count from the Unix epoch. `spot_only_cents` is in the order of `device_types.csv`."""

    format: Literal[1] = 1
    day_ahead_eur_per_mwh: list[float]
    tenders: list[TenderMinutes] = []
    standings: dict[int, Standing] = {}
    spot_only_cents: list[int] | None = None
    limit: Limit | None = None


def minutes_text(outcome: Outcome) -> str:
    minutes = MinutesFile(day_ahead_eur_per_mwh=outcome.day_ahead_eur_per_mwh.tolist(), limit=outcome.limit)
    if delivery := outcome.delivery:
        minutes.tenders = list(delivery.tenders)
        minutes.standings = {step: one.rounded() for step, one in delivery.standings.items()}
        if delivery.spot_only_cents is not None:
            minutes.spot_only_cents = delivery.spot_only_cents.tolist()
    return msgspec.json.encode(minutes, enc_hook=lambda steps: (steps.start, steps.stop)).decode() + "\n"


def read_minutes(path: Path) -> MinutesFile:
    try:
        return msgspec.json.decode(path.read_bytes(), type=MinutesFile, dec_hook=_steps)
    except (OSError, ValueError, msgspec.DecodeError) as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(Problem(str(path), cause, "Run the scenario again")) from None


def _steps(_: type, given: Any) -> range:
    start, stop = given
    return range(start, stop)
