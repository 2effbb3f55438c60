"""Read back the folder that `run` or `pool` wrote."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray, IntArray
from firmflex.errors import InputError, Problem
from firmflex.files.results_folder import GENERATOR, SUMMARY, check_format
from firmflex.files.results_minutes import MINUTES, MinutesFile, read_minutes
from firmflex.files.results_rows import COLUMNS, Step
from firmflex.files.results_summary import FORMAT
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Activation, Bid, Tracking
from firmflex.market.settlement import cents
from firmflex.outcome import Delivery, Outcome
from firmflex.timeline import STEP_HOURS, Horizon, step_at

ROWS_PER_PART = 500_000
_WHICH = "Name the --out folder of `firmflex run`, `demo` or `pool`"
_AGAIN = "Restore the file as FirmFlex wrote it, or run the scenario again"


class _Summary(msgspec.Struct):
    kind: str
    title: str
    start: datetime
    end: datetime
    timezone: str
    devices: int
    files: list[str]
    warnings: list[str]
    products: dict[str, dict[str, float]]
    firm: bool = True
    profit_eur: float = 0.0


class ResultsFolder:
    """Opening checks the summary and that no file is missing. `read` takes longer."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self._summary = summary = msgspec.convert(_summary_of(folder), _Summary)
            first, end = (at.astimezone(ZoneInfo(summary.timezone)) for at in (summary.start, summary.end))
            if end.date() <= first.date():
                raise ValueError("it ends before it starts")
        except (ValueError, KeyError, OSError, msgspec.ValidationError) as error:
            raise InputError(Problem(str(folder / SUMMARY), f"it is damaged ({error})", _AGAIN)) from None
        self._horizon = Horizon(first.date(), (end.date() - first.date()).days, summary.timezone)
        self._format = "parquet" if "bids.parquet" in summary.files else "csv"
        check_format(self._format)
        played = ("dispatch", "activations", "settlement") if summary.kind == "run" else ()
        for name in ("device_types", "schedules", "reservations", "bids", *played):
            if not self._path(name).is_file():
                raise self._damaged(name, "it is missing")

    def read(self) -> Outcome:
        """All that the dashboard shows, which leaves out trades, working points and balancing groups."""
        summary, steps = self._summary, len(self._horizon.steps)
        devices = pd.concat(self._parts("device_types"))
        ids = pd.Index(devices["device"].astype(str))
        if len(ids) != summary.devices or not ids.is_unique:
            raise self._damaged("device_types", f"it does not list {summary.devices:,} distinct devices")
        minutes = MinutesFile(day_ahead_eur_per_mwh=[np.nan] * steps)
        if MINUTES in summary.files:
            minutes = read_minutes(self._folder / MINUTES)
        spot_only = minutes.spot_only_cents
        lots = (lot.product for tender in minutes.tenders for lot in tender.lots)
        if (
            len(minutes.day_ahead_eur_per_mwh) != steps
            or (spot_only and len(spot_only) != len(ids))
            or any(lot.name not in PRODUCT_KINDS or lot.steps.stop > self._horizon.steps.stop for lot in lots)
        ):
            raise InputError(Problem(str(self._folder / MINUTES), "it belongs to other results", _AGAIN))
        return Outcome(
            title=summary.title,
            horizon=self._horizon,
            day_ahead_eur_per_mwh=np.array(minutes.day_ahead_eur_per_mwh),
            device_ids=ids.tolist(),
            device_types=devices["type"].tolist(),
            schedule_kw=self._every_step("schedules", ids),
            reserved_kw=self._reserved(ids),
            bids=self._bids(),
            delivery=self._delivery(ids, minutes) if summary.kind == "run" else None,
            warnings=summary.warnings,
            figures={"firm": summary.firm},
            limit=minutes.limit,
        )

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.{self._format}"

    def _damaged(self, name: str, cause: str) -> InputError:
        return InputError(Problem(str(self._path(name)), cause, _AGAIN))

    def _parts(self, name: str) -> Iterator[pd.DataFrame]:
        """A table in parts, with times as step numbers."""
        try:
            for part in self._stored(name):
                if name == "reservations" and "backup_kw" not in part:
                    part["backup_kw"] = 0.0  # The column is optional.
                if missing := [column for column in COLUMNS[name] if column not in part]:
                    raise self._damaged(name, f"it has no column {missing[0]}")
                for column, kind in COLUMNS[name].items():
                    if kind is Step:
                        part[column] = self._steps(part[column], end=column == "end")
                    elif kind is float and not np.isfinite(part[column]).all():
                        raise self._damaged(name, f"a value of {column} is no number")
                if "product" in part and (unknown := set(part["product"].unique()) - set(PRODUCT_KINDS)):
                    raise self._damaged(name, f"{min(unknown)!r} is no product")
                yield part
        except (OSError, ValueError, TypeError) as error:
            raise self._damaged(name, f"it cannot be read ({str(error).strip():.200})") from None

    def _stored(self, name: str) -> Iterator[pd.DataFrame]:
        if self._format == "parquet":
            import pyarrow.parquet as pq

            with pq.ParquetFile(self._path(name)) as file:
                yield from (batch.to_pandas() for batch in file.iter_batches(ROWS_PER_PART))
            return
        types: dict[Any, Any] = {
            column: float if kind is float else str for column, kind in COLUMNS[name].items()
        }
        with pd.read_csv(self._path(name), dtype=types, na_filter=False, chunksize=ROWS_PER_PART) as parts:
            yield from parts

    def _steps(self, times: "pd.Series[Any]", end: bool) -> IntArray:
        codes, distinct = pd.factorize(times, use_na_sentinel=False)
        steps, horizon = [], self._horizon.steps
        for given in distinct:
            moment = datetime.fromisoformat(given) if isinstance(given, str) else given
            if moment.tzinfo is None or step_at(moment) - end not in horizon:
                raise ValueError(f"{given} has no offset, or lies outside the days of {SUMMARY}")
            steps.append(step_at(moment))
        return np.array(steps, np.int64)[codes]

    def _rows(self, name: str, ids: "pd.Index[str]", part: pd.DataFrame) -> IntArray:
        rows = np.asarray(ids.get_indexer(pd.Index(part["device"])), np.int64)
        if (rows < 0).any():
            raise self._damaged(name, f"device {part['device'].iloc[rows.argmin()]!r} is not in device_types")
        return rows

    def _every_step(self, name: str, ids: "pd.Index[str]") -> FloatArray:
        steps = self._horizon.steps
        power_kw = np.full((len(ids), len(steps)), np.nan)
        for part in self._parts(name):
            power_kw[self._rows(name, ids, part), part["time"] - steps.start] = part["power_kw"]
        if np.isnan(power_kw).any():
            raise self._damaged(name, "it lacks rows, since it should have every device and step")
        return power_kw

    def _reserved(self, ids: "pd.Index[str]") -> dict[str, FloatArray]:
        steps = self._horizon.steps
        reserved_kw: dict[str, FloatArray] = defaultdict(lambda: np.zeros((len(ids), len(steps))))
        for part in self._parts("reservations"):
            for product, held in part.groupby("product"):
                cells = self._rows("reservations", ids, held), held["time"] - steps.start
                reserved_kw[str(product)][cells] = held["power_kw"] + held["backup_kw"]
        return dict(reserved_kw)

    def _records(self, name: str) -> list[dict[Any, Any]]:
        return [row for part in self._parts(name) for row in part.to_dict("records")]

    def _bids(self) -> list[Bid]:
        rows = self._records("bids")
        if len(rows) != sum(product.get("bids", 0) for product in self._summary.products.values()):
            raise self._damaged("bids", f"it does not have as many bids as {SUMMARY} counts")
        return [
            Bid(
                Product(row["product"], range(row["start"], row["end"])),
                row["power_kw"],
                row["price"],
                row["awarded_kw"],
                row["price_paid"],
                managed=row["firmness"] == "managed",
            )
            for row in rows
        ]

    def _delivery(self, ids: "pd.Index[str]", minutes: MinutesFile) -> Delivery:
        device_cents: dict[str, IntArray] = defaultdict(lambda: np.zeros(len(ids), np.int64))
        aggregator_cents: dict[str, int] = defaultdict(int)
        for part in self._parts("settlement"):
            for item, paid in part.groupby("item"):
                own, amounts = (paid["device"] == "").to_numpy(), cents(paid["amount_eur"].to_numpy())
                device_cents[str(item)][self._rows("settlement", ids, paid[~own])] = amounts[~own]
                aggregator_cents[str(item)] += int(amounts[own].sum())
        total = sum(aggregator_cents.values()) + sum(int(amounts.sum()) for amounts in device_cents.values())
        if total != round(100 * self._summary.profit_eur):
            raise self._damaged("settlement", f"it does not add up to the profit in {SUMMARY}")
        activations = [
            Activation(
                *(row["time"], row["product"], row["requested_kw"], row["delivered_kw"]),
                Tracking(
                    row["tracking_error_kw"], abs(row["requested_kw"]), row["shortfall_kwh"] / STEP_HOURS
                ),
            )
            for row in self._records("activations")
        ]
        spot_only = minutes.spot_only_cents
        return Delivery(
            self._every_step("dispatch", ids),
            (),
            activations,
            dict(device_cents),
            dict(aggregator_cents),
            tenders=minutes.tenders,
            standings=minutes.standings,
            spot_only_cents=np.array(spot_only, np.int64) if spot_only else None,
        )


def _summary_of(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        cause = "it is not a folder" if folder.exists() else "there is no such folder"
        raise InputError(Problem(str(folder), cause, _WHICH))
    if not (folder / SUMMARY).is_file():
        raise InputError(Problem(str(folder), f"it holds no results, since it has no {SUMMARY}", _WHICH))
    summary = json.loads((folder / SUMMARY).read_bytes())
    if not isinstance(summary, dict) or summary.get("generator") != GENERATOR:
        raise InputError(Problem(str(folder / SUMMARY), "FirmFlex did not write it", _WHICH))
    if (kind := summary.get("kind")) not in ("run", "pool"):
        cause = f"it holds the results of {kind or 'another command'}, which the dashboard does not show"
        raise InputError(Problem(str(folder), cause, _WHICH))
    if summary.get("format") != FORMAT:
        cause = f"it has format {summary.get('format')}, and this version reads format {FORMAT}"
        raise InputError(Problem(str(folder / SUMMARY), cause, "Use the FirmFlex that wrote it"))
    return summary
