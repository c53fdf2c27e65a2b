"""Find, shrink and confirm a policy's worst instance."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.adversary.genome import Genome, mutate, random_genome
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import OBJECTIVES, Instance
from hypermatch_env.offline.assumptions import assumptions_of
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import solve
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.expectation import Expectation, expectation
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.notes import SAMPLED
from hypermatch_env.scoring.observer import fit_observers
from hypermatch_env.sources import Part

_LARGEST = {"d": 16, "k": 5, "n": 64}
_SEARCH_DRAWS, _CHOICE_DRAWS, _FINAL_DRAWS = 20, 200, 2000
_PATIENCE = 120  # mutations without progress that end a climb
_FINALISTS = 5
_SLACK = 1e-4  # what shrinking may give up in all, in badness


class WorstCase(NamedTuple):
    """The worst instance found. A `sampled` ratio is from draws that the search never saw."""

    ratio: float
    instance: Instance
    guarantee: float | None
    sampled: bool
    trials: int


def worst_case(
    policy: Any,
    objective: str,
    d: int,
    k: int,
    *,
    n: int | None = None,
    seconds: float = 30.0,
    trials: int | None = None,
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> WorstCase:
    """Search instances of up to `n` vertices (by default 2d + 1), knowing nothing of the policy.

    From random starts it climbs by mutating edges and numbers, then lets Nelder-Mead settle the
    numbers. Under min every instance meets the paper's two assumptions. Giving a number of `trials`
    in place of `seconds` makes the result depend on the seed alone.
    """
    one_of("objective", objective, OBJECTIVES)
    n = 2 * whole_number("d", d) + 1 if n is None else n
    for name, size in (("d", d), ("k", k), ("n", n)):
        if whole_number(name, size, least=2) > _LARGEST[name]:
            raise HyperMatchError(f"the search takes {name} up to {_LARGEST[name]}, not {size}")
    seconds = real_number("seconds", seconds, least=0.01)
    most = math.inf if trials is None else whole_number("trials", trials, least=1)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    setting, judge = Setting(objective, n, d, k, True), _Judge(make_policy(policy), rng)
    try:
        with blamed("in check()"):
            judge.policy.check(setting)
    except MisfitError as error:
        raise MisfitError(f"the policy does not fit: {error}") from None
    first = random_genome(setting, rng)
    fit_observers(judge.policy, [Part("", first.instance())], env_options or {})
    found = [(judge.badness(first), first)]  # before the clock starts, as it may compile
    started = time.monotonic()

    def share_spent() -> float:
        return (time.monotonic() - started) / seconds if trials is None else judge.trials / most

    while share_spent() < 0.9:
        with_solo_costs = objective == "min" or rng.random() < 0.5
        start = random_genome(setting._replace(has_solo_costs=with_solo_costs), rng)
        found.append(_climb(judge, start, lambda: share_spent() < 0.9))
        if progress:
            progress(int(100 * min(share_spent(), 1)), 100)
    finalists = [genome for _, genome in sorted(found, key=lambda x: -x[0])[:_FINALISTS]]
    judge.redraw(_CHOICE_DRAWS)
    worst = _shrink(judge, max(finalists, key=judge.badness), lambda: share_spent() < 1.2)
    judge.redraw(_FINAL_DRAWS)
    instance = worst.instance()
    final, expected = judge.ratio(instance)
    guarantee = expected.guarantee(judge.policy, worst.setting, assumptions_of(instance))
    for note in sorted(judge.notes - {SAMPLED}):
        warnings.warn(f"of this policy: {note}", stacklevel=2)
    return WorstCase(final, instance, guarantee, expected.sampled, judge.trials)


class _Judge:
    """Scores instances. Until `redraw`, a random policy gets the same draws on all of them."""

    def __init__(self, policy: Policy, rng: np.random.Generator) -> None:
        self.policy, self.rng, self.trials = policy, rng, 0
        self.notes: set[str] = set()
        self.redraw(_SEARCH_DRAWS)

    def redraw(self, draws: int) -> None:
        self._draws, self._seed = draws, int(self.rng.integers(1 << 63))

    def ratio(self, instance: Instance) -> tuple[float, Expectation]:
        self.trials += 1
        rng = np.random.default_rng(self._seed)
        expected = expectation(self.policy, Player(instance), rng, self._draws, unseen=True)
        self.notes |= expected.caveats | expected.remarks
        return ratio(expected.value, solve(instance).value), expected

    def badness(self, genome: Genome) -> float:
        """How far the ratio is from 1, in logarithms."""
        return abs(math.log(max(self.ratio(genome.instance())[0], 1e-12)))


def _climb(judge: _Judge, genome: Genome, go_on: Callable[[], bool]) -> tuple[float, Genome]:
    from scipy.optimize import minimize

    judge.redraw(_SEARCH_DRAWS)
    badness, stalled = judge.badness(genome), 0
    while stalled < _PATIENCE and go_on():
        child = mutate(genome, judge.rng)
        score = judge.badness(child)
        stalled = 0 if score > badness + 1e-3 else stalled + 1
        if score > badness or (score == badness and len(child.edges) <= 3 + len(genome.edges) // 2):
            badness, genome = score, child

    def loss(genes: Floats) -> float:
        return -judge.badness(genome._replace(genes=genes)) if go_on() else 0.0

    bounds = [(0, 1)] * len(genome.genes)
    best = minimize(loss, genome.genes, method="Nelder-Mead", bounds=bounds, options={"maxfev": 80})
    return (-best.fun, genome._replace(genes=best.x)) if -best.fun > badness else (badness, genome)


def _shrink(judge: _Judge, genome: Genome, go_on: Callable[[], bool]) -> Genome:
    enough = judge.badness(genome) - _SLACK
    while True:
        options = (x for x in genome.simpler() if go_on() and judge.badness(x) >= enough)
        if (simpler := next(options, None)) is None:
            return genome
        genome = simpler
