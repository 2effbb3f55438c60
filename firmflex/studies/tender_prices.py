"""The capacity prices of a reserve product, for the file of a study."""

from firmflex.arrays import FloatArray
from firmflex.files.series import open_series
from firmflex.studies.study_file import Keys, joined_column
from firmflex.timeline import Horizon

_COLUMNS = {
    "mean_price": "GERMANY_AVERAGE_CAPACITY_PRICE",
    "marginal_price": "GERMANY_MARGINAL_CAPACITY_PRICE",
}


def tender_prices(keys: Keys, own: Keys, product: str, horizon: Horizon) -> tuple[FloatArray, FloatArray]:
    """The mean and the highest accepted bid per MW and hour: the product's `own`, or else from `results`."""
    wanted = "results" in keys and not all(key in own for key in _COLUMNS)
    files = [open_series(path, horizon.timezone) for path in keys.paths("results")] if wanted else []
    mean, marginal = (
        joined_column(files, f"{product} {column}", horizon)
        if files and key not in own
        else own.series(key, horizon, least=0)
        for key, column in _COLUMNS.items()
    )
    return mean, marginal
