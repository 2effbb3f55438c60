"""CPU time to open a large results folder and answer each view: python benchmarks/dashboard.py [DEVICES]

The demo is played once, and its devices' results are repeated to the size wanted.
"""

import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import cpu_s

import firmflex
from firmflex.files.results_reader import ResultsFolder
from firmflex.outcome import Outcome
from firmflex.web.dashboard.app import VIEWS
from firmflex.web.dashboard.picture import Picture, Query


def repeated(outcome: Outcome, count: int) -> Outcome:
    rows, delivery = np.arange(count) % len(outcome.device_ids), outcome.delivery
    return replace(
        outcome,
        device_ids=[f"{outcome.device_ids[row]}.{number}" for number, row in enumerate(rows)],
        device_types=[outcome.device_types[row] for row in rows],
        schedule_kw=outcome.schedule_kw[rows],
        reserved_kw={name: held_kw[rows] for name, held_kw in outcome.reserved_kw.items()},
        delivery=replace(
            delivery,
            dispatch_kw=delivery.dispatch_kw[rows],
            device_cents={item: cents[rows] for item, cents in delivery.device_cents.items()},
            spot_only_cents=delivery.spot_only_cents[rows],
        ),
    )


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    outcome = repeated(firmflex.run(firmflex.demo_scenario())._outcome, count)
    for format in ("csv", "parquet"):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            firmflex.Results(outcome).write(folder, format=format)
            write_s, read_s = time.process_time() - began, cpu_s(ResultsFolder(Path(folder)).read, repeats=1)
            print(f"{format}: opened in {read_s:.1f} s, {read_s / write_s:.1f} × the time to write it")
            print(f"  minutes.json: {Path(folder, 'minutes.json').stat().st_size / 1000:.0f} kB", flush=True)
    horizon = outcome.horizon
    picture = Picture(outcome, horizon.first_day, horizon.steps)
    for name, view in VIEWS.items():
        print(f"{name}: {1000 * cpu_s(partial(view.answer, picture, Query(q='ev-01'))):.0f} ms")


if __name__ == "__main__":
    main()
