"""From one instance to ever worse ones for a policy."""

import math
from collections.abc import Callable

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.engine.player import Player
from hypermatch_env.instance import Instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import solve
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.expectation import Expectation, expectation
from hypermatch_env.scoring.genome import Genome, mutate

_DRAWS = 20
_PATIENCE = 120  # mutations without progress that end a climb


def log_gap(score: float) -> float:
    """How far a ratio is from 1, in logarithms: the gap that the search widens."""
    return abs(math.log(max(score, 1e-12)))


class Fitness:
    """Scores instances. Until `redraw`, a random policy gets the same draws on all of them."""

    def __init__(self, policy: Policy, rng: np.random.Generator) -> None:
        self.policy, self.rng, self.trials = policy, rng, 0
        self.notes: set[str] = set()
        self.redraw(_DRAWS)

    def redraw(self, draws: int) -> None:
        """Go on with so many new draws."""
        self._draws, self._seed = draws, int(self.rng.integers(1 << 63))

    def ratio(self, instance: Instance) -> tuple[float, Expectation]:
        """The policy's ratio on an instance, and the expectation that it is from."""
        self.trials += 1
        rng = np.random.default_rng(self._seed)
        expected = expectation(self.policy, Player(instance), rng, self._draws, unseen=True)
        self.notes |= expected.caveats | expected.remarks
        return ratio(expected.value, solve(instance).value), expected

    def gap(self, genome: Genome) -> float:
        """The `log_gap` of the policy's ratio on a genome's instance."""
        return log_gap(self.ratio(genome.instance())[0])


def climb(
    fitness: Fitness, genome: Genome, go_on: Callable[[], bool]
) -> list[tuple[float, Genome]]:
    """Mutate, then let Nelder-Mead settle the numbers. Returns each advance, with its gap."""
    from scipy.optimize import minimize

    fitness.redraw(_DRAWS)
    gap, stalled = fitness.gap(genome), 0
    path = [(gap, genome)]
    while stalled < _PATIENCE and go_on():
        child = mutate(genome, fitness.rng)
        score = fitness.gap(child)
        stalled = 0 if score > gap + 1e-3 else stalled + 1
        if score > gap or (score == gap and len(child.edges) <= 3 + len(genome.edges) // 2):
            gap, genome = score, child
            path.append((gap, genome))

    def loss(genes: Floats) -> float:
        return -fitness.gap(genome._replace(genes=genes)) if go_on() else 0.0

    bounds = [(0, 1)] * len(genome.genes)
    best = minimize(loss, genome.genes, method="Nelder-Mead", bounds=bounds, options={"maxfev": 80})
    return path + [(-best.fun, genome._replace(genes=best.x))] * bool(-best.fun > gap)
