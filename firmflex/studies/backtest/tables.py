"""A backtest's sums as tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.scenario import Scenario
from firmflex.studies.backtest.playing import Sums
from firmflex.studies.backtest.sample import SampledDay

NO_CONTROL, SPOT_ONLY, POOL = "no_control", "spot_only", "pool"
# Stand in the place of a device type.
AGGREGATOR, ALL = "aggregator", "all"
YEAR_DAYS = 365
Row = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Case:
    """One scenario or period, with the sums of each strategy."""

    name: str
    scenario: Scenario
    sums: Mapping[str, Sums]
    sample: Sequence[SampledDay]

    @property
    def years(self) -> float:
        return self.scenario.horizon.day_count / YEAR_DAYS

    def per_device_year(self, amount: float, devices: int | None = None) -> float:
        return amount / self.years / (devices or len(self.scenario.devices))


def tables(cases: Sequence[Case]) -> dict[str, pd.DataFrame]:
    makers = {"strategies": _strategies, "markets": _markets, "devices": _devices, "windows": _windows}
    made = {
        name: pd.DataFrame([{"scenario": case.name, **row} for case in cases for row in rows(case)])
        for name, rows in makers.items()
    }
    made["device_types"] = _device_types(made["devices"])
    sampled = [{"scenario": case.name, **asdict(day)} for case in cases for day in case.sample]
    made["optimum"] = pd.DataFrame(sampled, columns=["scenario", *(one.name for one in fields(SampledDay))])
    return made


def _strategies(case: Case) -> Iterator[Row]:
    for strategy, sums in case.sums.items():
        gain_eur = sums.profit_eur - case.sums[NO_CONTROL].profit_eur
        yield {
            "strategy": strategy,
            "days": case.scenario.horizon.day_count,
            "devices": len(case.scenario.devices),
            "profit_eur": sums.profit_eur,
            "eur_per_device_year": case.per_device_year(sums.profit_eur),
            "gain_eur_per_device_year": case.per_device_year(gain_eur),
            "requested_mwh": sums.requested_mwh,
            "shortfall_mwh": sums.shortfall_mwh,
        }


def _market_of(item: str) -> str:
    product = item.rpartition("_")[0]
    return product if product in PRODUCT_KINDS else item


def _markets(case: Case) -> Iterator[Row]:
    types = np.array([device.type for device in case.scenario.devices])
    for strategy, sums in case.sums.items():
        for item in sorted({*sums.device_eur, *sums.aggregator_eur}):
            amounts, own = sums.device_eur.get(item, np.zeros(len(types))), sums.aggregator_eur.get(item, 0.0)
            parts = {name: (amounts[types == name].sum(), (types == name).sum()) for name in sorted({*types})}
            parts |= {AGGREGATOR: (own, len(types)), ALL: (amounts.sum() + own, len(types))}
            for name, (amount_eur, devices) in parts.items():
                yield {
                    "strategy": strategy,
                    "market": _market_of(item),
                    "item": item,
                    "type": str(name),
                    "amount_eur": float(amount_eur),
                    "eur_per_device_year": case.per_device_year(float(amount_eur), int(devices)),
                }


def _yearly_eur(case: Case, strategy: str) -> FloatArray:
    total: FloatArray = np.sum(list(case.sums[strategy].device_eur.values()), axis=0) / case.years
    return total


def _devices(case: Case) -> Iterator[Row]:
    idle_eur = _yearly_eur(case, NO_CONTROL)
    for strategy, sums in case.sums.items():
        yearly_eur = _yearly_eur(case, strategy)
        for row, device in enumerate(case.scenario.devices):
            yield {
                "strategy": strategy,
                "device": device.id,
                "type": device.type,
                "eur_per_year": yearly_eur[row],
                "gain_eur_per_year": yearly_eur[row] - idle_eur[row],
                "cycles_per_year": sums.taken_kwh[row]
                / float(device.values.get("capacity_kwh", np.nan))
                / case.years,
            }


def _device_types(devices: pd.DataFrame) -> pd.DataFrame:
    return devices.groupby(["scenario", "strategy", "type"], sort=False, as_index=False).agg(
        devices=("device", "size"),
        eur_per_device_year=("eur_per_year", "mean"),
        gain_eur_per_device_year=("gain_eur_per_year", "mean"),
        cycles_per_year=("cycles_per_year", "mean"),
    )


def _windows(case: Case) -> Iterator[Row]:
    for day in case.sums[POOL].window_eur:
        yield {"first_day": day, **{f"{name}_eur": sums.window_eur[day] for name, sums in case.sums.items()}}
