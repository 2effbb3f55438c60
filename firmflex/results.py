"""What a run or a pool found, as tables, charts, headline figures and files."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmflex.arguments import checked
from firmflex.files.results_csv import csv_files
from firmflex.files.results_folder import Content, check_format, publish
from firmflex.files.results_minutes import MINUTES, minutes_text
from firmflex.files.results_summary import summarise
from firmflex.outcome import Outcome
from firmflex.web.figure import Figure, figures_of
from firmflex.web.report import render_report

if TYPE_CHECKING:
    from pandas import DataFrame


class Results:
    """Each table has the rows and columns of its file, with local times, and is built on first use.

    A pool is not played, so its `dispatch`, `trades`, `activations` and `settlement` have no rows.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def __repr__(self) -> str:
        outcome = self._outcome
        return f"<Results of {outcome.title!r}: {len(outcome.device_ids)} devices, {len(outcome.bids)} bids>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The headline figures and warnings of `summary.json`."""
        return summarise(self._outcome)

    @cached_property
    def schedules(self) -> "DataFrame":
        """`time, device, power_kw`: each device's plan without activation or recovery."""
        return self._frame("schedules")

    @cached_property
    def reservations(self) -> "DataFrame":
        """`time, device, product, power_kw, backup_kw`: shares of awarded bids, and those held on top."""
        return self._frame("reservations")

    @cached_property
    def bids(self) -> "DataFrame":
        """`product, start, end, power_kw, price, awarded_kw, price_paid, firmness`."""
        return self._frame("bids")

    @cached_property
    def dispatch(self) -> "DataFrame":
        """`time, device, power_kw`: what each device did."""
        return self._frame("dispatch")

    @cached_property
    def trades(self) -> "DataFrame":
        """`market, traded_at, time, power_kw, price_eur_per_mwh`, with sales positive."""
        return self._frame("trades")

    @cached_property
    def activations(self) -> "DataFrame":
        """`time, product, requested_kw, delivered_kw, tracking_error_kw, shortfall_kwh`."""
        return self._frame("activations")

    @cached_property
    def working_points(self) -> "DataFrame":
        """`reported_at, time, power_kw`: the pool's power without activation, as reported ahead."""
        return self._frame("working_points")

    @cached_property
    def activated_energy(self) -> "DataFrame":
        """`time, balancing_group, product, requested_kwh, delivered_kwh`, with feed-in positive."""
        return self._frame("activated_energy")

    @cached_property
    def settlement(self) -> "DataFrame":
        """`device, item, amount_eur`, with income positive. The aggregator's rows have an empty device."""
        return self._frame("settlement")

    @cached_property
    def device_types(self) -> "DataFrame":
        """`device, type`, to group the other tables by."""
        return self._frame("device_types")

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The report's charts by name. Each shows in a notebook, and has `save(path)` for SVG or HTML."""
        return figures_of(self._outcome)

    @checked
    def write(self, folder: str | os.PathLike[str], *, format: str = "csv") -> None:
        """Replace the earlier results in a folder, whole or not at all, and leave its other files alone.

        The tables' `format` is "csv" or "parquet".
        """
        check_format(format)
        summary = summarise(self._outcome)
        files = {
            **self._tables(format),
            MINUTES: [minutes_text(self._outcome)],
            "report.html": [render_report(self._outcome, summary)],
        }
        publish(Path(folder), files, summary, format)

    def _tables(self, format: str) -> Mapping[str, Content]:
        if format == "csv":
            return csv_files(self._outcome)
        from firmflex.files.results_parquet import parquet_files

        return parquet_files(self._outcome)

    def _frame(self, name: str) -> "DataFrame":
        # Importing pandas takes longer than writing most results, and commands never need these tables.
        from firmflex.files.results_frames import frame

        return frame(self._outcome, name)
