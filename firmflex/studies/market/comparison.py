"""How far simulated prices are from real ones: hourly, in time order, with no price left out."""

from pathlib import Path

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem
from firmflex.files.series import read_energy_prices
from firmflex.studies.market.system import System


def read_real_prices(path: Path, system: System) -> FloatArray:
    """A price for each step of the system, or NaN where the file has none."""
    series, steps = read_energy_prices(path, system.timezone), system.steps
    inside = (series.steps >= steps.start) & (series.steps < steps.stop)
    if not inside.any():
        cause = f"it has no price for the days from {system.first_day}"
        raise InputError(Problem(path.name, cause, "Give prices for the days of the study"))
    real = np.full(len(steps), np.nan)
    real[series.steps[inside] - steps.start] = series.values[inside]
    return real


def errors(times: pd.DatetimeIndex, simulated: FloatArray, real: FloatArray) -> pd.DataFrame:
    """A row for all hours that have a real price, then one for each half of a year."""
    half = [
        f"{year} {'Jan-Jun' if month <= 6 else 'Jul-Dec'}"
        for year, month in zip(times.year, times.month, strict=True)
    ]
    steps = pd.DataFrame(
        {"half": half, "hour": np.arange(len(real)) // 4, "simulated": simulated, "real": real}
    )
    hours = steps.dropna().groupby(["half", "hour"], as_index=False).mean()
    periods = [("all", hours), *hours.groupby("half")]
    return pd.DataFrame(
        {"period": name, **_errors(part["simulated"].to_numpy(), part["real"].to_numpy())}
        for name, part in periods
    )


def _errors(simulated: FloatArray, real: FloatArray) -> dict[str, float]:
    return {
        "hours": len(real),
        "mean_eur_per_mwh": simulated.mean(),
        "real_mean_eur_per_mwh": real.mean(),
        "mae_eur_per_mwh": np.abs(simulated - real).mean(),
        "rmse_eur_per_mwh": np.sqrt(((simulated - real) ** 2).mean()),
        "correlation": np.corrcoef(simulated, real)[0, 1] if simulated.std() and real.std() else np.nan,
    }
