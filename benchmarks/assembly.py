"""The largest 4 h product: price rounds against HiGHS on the whole LP, and as the fleet grows."""

import tracemalloc
from functools import partial

import numpy as np
from measuring import blocks, cpu_s, planned

from firmflex import demo_scenario
from firmflex.aggregation.assemble import Method, assemble
from firmflex.aggregation.reference import solve_whole
from firmflex.aggregation.size import Size
from firmflex.errors import FirmFlexError
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, ROOM, Envelopes

DEVICES = 10_000


def grown(envelopes: Envelopes, factor: int) -> Envelopes:
    """Copies whose power and room differ by up to a fifth, so that no two devices are the same."""
    random = np.random.default_rng(0)
    copies = envelopes.rows(np.tile(np.arange(len(envelopes)), factor))
    power = random.uniform(0.8, 1.0, (len(copies), 1))
    copies.table[:, CAP] *= power
    copies.table[:, ROOM] *= np.maximum(power, random.uniform(0.8, 1.0, power.shape))
    return copies


def against_highs(envelopes: Envelopes) -> None:
    rounds = partial(assemble, envelopes, Size(), Method.OPTIMAL, np.zeros(16))
    found, _ = rounds()
    ours_s, best_kw = cpu_s(rounds, 5), []
    ipm_s = cpu_s(lambda: best_kw.append(solve_whole(envelopes, solver="ipm")), 1)
    try:
        simplex_s = cpu_s(lambda: solve_whole(envelopes, solver="simplex", limit_s=3 * ipm_s), 1)
    except FirmFlexError:
        simplex_s = np.inf
    print(
        f"  {ours_s:.3f} s, {found.rounds} rounds, gap {found.gap:.3%}, "
        f"{found.power_kw / best_kw[0]:.3%} of the LP; interior point {ipm_s:.1f} s, "
        f"simplex {simplex_s:.1f} s: {min(ipm_s, simplex_s) / ours_s:.0f} ×"
    )


def against_itself(envelopes: Envelopes) -> None:
    before = None
    for factor in (1, 10, 100):
        rounds = partial(assemble, grown(envelopes, factor), Size(), Method.OPTIMAL, np.zeros(16))
        tracemalloc.start()
        found, _ = rounds()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        seconds = cpu_s(rounds, 2 if factor > 10 else 5)
        growth = f": {seconds / before[0]:.1f} × time, {megabytes / before[1]:.1f} × memory" if before else ""
        print(
            f"  {factor * DEVICES:>9,}: {seconds:.3f} s, {megabytes:,.0f} MB, {found.rounds} rounds{growth}"
        )
        before = seconds, megabytes


def main() -> None:
    group = planned(demo_scenario(DEVICES))
    for direction, block in ((Direction.POS, 2), (Direction.NEG, 4)):
        print(f"{direction} from {4 * block}:00", flush=True)
        envelopes = group.envelopes(direction, blocks(group)[block], np.zeros(16))
        against_highs(envelopes)
        against_itself(envelopes)


if __name__ == "__main__":
    main()
