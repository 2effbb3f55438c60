"""CPU time for a year of the market study and of load shifting, and the errors of the simulated prices.

Usage: python benchmarks/market_studies.py SYSTEM_FOLDER REAL_PRICES [FIRST_DAY]
"""

import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

from firmflex.studies.load_shifting import ShiftingTerms, study_load_shifting
from firmflex.studies.market import BiddingRules, study_market
from firmflex.studies.market.comparison import errors, read_real_prices
from firmflex.studies.market.costs import Conditions, MeritOrder
from firmflex.studies.market.example import example_system
from firmflex.studies.market.folder import read_system
from firmflex.studies.output import local_times


def main(folder: str, prices: str, first_day: str = "2019-01-01") -> None:
    # These compile the loops, so that the times below leave that out.
    study_market(example_system(days=1))
    study_load_shifting(example_system(days=1))

    began = process_time()
    results = study_market(folder, first_day, compare=prices)
    with TemporaryDirectory() as out:
        results.write(out)
    print(f"Market study, from reading to writing: {process_time() - began:.1f} s")
    print(results.tables["errors"].round(3).to_string(index=False))
    print({kind: round(mwh / 1e6, 1) for kind, mwh in results.summary["energy_mwh"].items()}, "TWh")

    system = read_system(Path(folder), date.fromisoformat(first_day))
    conditions = Conditions.of(system, BiddingRules(availability=1, summer_maintenance=0))
    plain = MeritOrder.of(system.plants, conditions).forward_curve(system.residual_mw)
    times, real = local_times(system.steps, system.timezone), read_real_prices(Path(prices), system)
    print("Plain merit order:", errors(times, plain, real).round(3).to_string(index=False), sep="\n")

    began = process_time()
    study_load_shifting(folder, first_day, power_mw=1000)
    print(f"Load shifting, one size under both strategies, with reading: {process_time() - began:.2f} s")
    for cost in (10, 1):
        shifting = study_load_shifting(system, terms=ShiftingTerms(shift_eur_per_mwh=cost))
        print(f"At {cost} EUR/MWh, of a system cost of {shifting.summary['system_cost_eur']:,.0f} EUR:")
        print(shifting.tables["comparison"].round(1).to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
