"""Play seeded fault schedules through the real protocol code: python -m tests.simulator --schedules 20000"""

import argparse
import sys
import time
from collections import Counter

from tests.simulator.checks import examine
from tests.simulator.schedule import draw


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments, seen, failed = parser.parse_args(), Counter(), 0
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.schedules):
        if seed % 1000 == 0:
            print(f"At seed {seed:,}, {failed} have failed.", flush=True)
        if violations := examine(schedule := draw(seed), seen):
            failed += 1
            print(f"seed {seed}: {schedule}", *violations, sep="\n    ", flush=True)
    print(", ".join(f"{count:,} {what}" for what, count in sorted(seen.items())))
    print(f"{failed} of {arguments.schedules:,} schedules failed, in {time.process_time():.0f} CPU s.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
