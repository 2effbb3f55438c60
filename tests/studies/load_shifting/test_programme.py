from itertools import product

import numpy as np
import pytest

from firmflex.studies.load_shifting.programme import Moves, cheapest_path


def cost_of(moves, levels, prolonged):
    """A path's cost by the rules as they are worded, or infinity where it breaks one."""
    total, level, clock, reach = 0.0, 0, 0, moves.cost_eur.shape[1] // 2
    for hour, (following, handed_over) in enumerate(zip(levels, prolonged, strict=True)):
        move = following - level
        total += moves.cost_eur[hour, reach + move]
        if not -moves.most_down[hour] <= move <= moves.most_up[hour]:
            total += np.inf if following else moves.penalty_eur
        if handed_over and (following * level <= 0 or 2 * abs(level) + abs(move) > moves.hand_over):
            return np.inf
        total += handed_over * moves.hand_over_eur_per_level * abs(level)
        clock = 0 if following == 0 else 1 if handed_over or following * level < 0 else clock + 1
        if clock >= moves.shift_hours:
            return np.inf
        level = following
    return np.inf if level else total


@pytest.mark.parametrize("seed", range(30))
def test_the_programme_equals_brute_force(seed):
    random, hours = np.random.default_rng(seed), 5
    up, down = random.permutation([[1, 2], [2, 1], [0, 3]])[0].tolist()
    moves = Moves(
        cost_eur=random.normal(0, 3, (hours, 1)) * np.arange(-3, 4) + random.normal(0, 1, (hours, 7)),
        most_up=random.integers(0, 4, hours),
        most_down=random.integers(0, 4, hours),
        levels_up=up,
        levels_down=down,
        shift_hours=1 + seed % 4,
        hand_over=int(random.choice([0, 3, 5])),
        hand_over_eur_per_level=0.3,
        penalty_eur=4.0,
    )
    best = min(
        cost_of(moves, (*levels, 0), (False, *prolonged, False))
        for levels in product(range(-down, up + 1), repeat=hours - 1)
        for prolonged in product([False, True], repeat=hours - 2)
    )
    path = cheapest_path(moves)
    assert path.cost_eur == pytest.approx(best)
    assert cost_of(moves, path.level, path.prolonged) == pytest.approx(best)
