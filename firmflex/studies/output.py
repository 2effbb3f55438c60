"""What a study found, as tables, headline figures and a report."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from firmflex.files.results_folder import publish
from firmflex.timeline import STEP_SECONDS
from firmflex.web.pages import number, templates

FORMAT = 1
DECIMALS = 6


@dataclass(frozen=True, slots=True)
class Headline:
    """A figure for the top of the report and for the terminal."""

    name: str
    value: float
    unit: str = ""
    decimals: int = 2

    @property
    def text(self) -> str:
        return number(self.value, self.decimals)


@dataclass(frozen=True, slots=True)
class Section:
    """A part of the report: a paragraph, charts from `firmflex.web`, and a short table."""

    title: str
    text: str = ""
    charts: Sequence[Markup] = ()
    table: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """`tables["prices"]` becomes `prices.csv`, without its index. `figures` go into `summary.json`."""

    study: str
    title: str
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Any] = field(default_factory=dict)
    headlines: Sequence[Headline] = ()
    sections: Sequence[Section] = ()
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return f"<StudyResults of {self.title!r}: {', '.join(self.tables)}>"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. A figure that is not defined, such as a mean of nothing, is None."""
        head = {"format": FORMAT, "kind": "study", "study": self.study, "title": self.title}
        return {**head, **_plain(self.figures), "warnings": list(self.warnings)}

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Replace the earlier results in a folder, whole or not at all, and leave its other files alone."""
        files = {f"{name}.csv": [_csv(table)] for name, table in self.tables.items()}
        report = templates().get_template("study.html").render(results=self, cell=_cell)
        publish(Path(folder), {**files, "report.html": [report]}, self.summary)


def local_times(steps: Sequence[int], timezone: str) -> pd.DatetimeIndex:
    """The starts of quarter-hour steps, for a table's `time` column."""
    return pd.to_datetime(np.asarray(steps, dtype=np.int64) * STEP_SECONDS, unit="s", utc=True).tz_convert(
        timezone
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(value, DECIMALS) + 0.0 if np.isfinite(value) else None
    return value


def _csv(table: pd.DataFrame) -> str:
    shown = table.copy()
    for name, column in table.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            # A long table repeats its times, and a missing one has the code −1.
            codes, times = pd.factorize(column)
            shown[name] = np.array([*(time.isoformat() for time in times), ""], dtype=object)[codes]
        elif pd.api.types.is_float_dtype(column):
            # Adding zero turns the -0.0 of a rounded residue into 0.0.
            shown[name] = column.round(DECIMALS) + 0.0
    return shown.to_csv(index=False, lineterminator="\n")


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return number(int(value))
    if isinstance(value, float | np.floating):
        return "–" if np.isnan(value) else number(float(value), 0 if abs(float(value)) >= 1000 else 2)
    return str(value)
