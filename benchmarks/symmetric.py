"""What `pool` reaches of the exact largest symmetric product, in each block: symmetric.py [SCENARIO]"""

import sys

from measuring import blocks, planned

import firmflex
from tests.aggregation.exact_symmetric import largest_symmetric_kw


def main() -> None:
    scenario = firmflex.load_scenario(sys.argv[1]) if sys.argv[1:] else firmflex.demo_scenario(1000)
    group = planned(scenario)
    for block in blocks(group):
        start = scenario.horizon.local(block.start)
        found_kw = firmflex.pool(scenario, "fcr", start).summary["power_kw"]
        best_kw = largest_symmetric_kw(group, block)
        share = f" ({found_kw / best_kw:.2%})" if best_kw > 1e-6 else ""
        print(f"{start:%H:%M} {found_kw:10.2f} of {best_kw:10.2f} kW{share}", flush=True)


if __name__ == "__main__":
    main()
