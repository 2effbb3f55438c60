"""What the journal costs a run in one process: python benchmarks/journal.py SCENARIO [DEVICES]"""

import sys
import tempfile
import time
from pathlib import Path

from measuring import resized

import firmflex


def main() -> None:
    scenario = firmflex.load_scenario(sys.argv[1])
    if len(sys.argv) > 2:
        scenario = resized(scenario, int(sys.argv[2]))
    firmflex.run(firmflex.demo_scenario(50))  # Compiles the kernels, if they are not on disk yet.
    with tempfile.TemporaryDirectory() as folder:
        sizes, times_s = [], []

        def weigh(done: int, total: int) -> None:
            if done == total:
                sizes.append(sum(path.stat().st_size for path in Path(folder).rglob("*.sqlite*")))

        for journal in (None, folder):
            began = time.process_time()
            firmflex.run(scenario, journal=journal, progress=weigh)
            times_s.append(time.process_time() - began)
    plain_s, journaled_s = times_s
    print(
        f"{len(scenario.devices):,} devices: {plain_s:.1f} CPU s without a journal, {journaled_s:.1f} with "
        f"({journaled_s / plain_s:.2f} ×). It grows to {sizes[-1] / 1e6:,.0f} MB."
    )


if __name__ == "__main__":
    main()
