"""Find, shrink and confirm a policy's worst instance."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import OBJECTIVES, Instance
from hypermatch_env.offline.ratio import ratio
from hypermatch_env.offline.solve import solve
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.scenario import PATIENCES
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.expectation import Expectation, expectation, guarantee_on
from hypermatch_env.scoring.failures import check_fit
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.observer import fit_observers
from hypermatch_env.scoring.report import SAMPLED
from hypermatch_env.scoring.worst_case_genome import Genome, mutate, random_genome

_LARGEST = {"d": 16, "k": 5, "n": 64}
# A random policy plays this many episodes in a climb, among the finalists, and for the result.
_CLIMB_DRAWS, _CHOICE_DRAWS, _FINAL_DRAWS = 20, 200, 2000
_FINALISTS = 5  # This many of the instances that climbs found are measured again.
_MOST_STALLED = 120  # A climb ends after this many mutations without progress.
_SLACK = 1e-4  # Shrinking the worst instance may lose this much of its `log_gap` in all.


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
    solo_costs: bool = False,
    patience: str = "full",
    seconds: float = 30.0,
    trials: int | None = None,
    seed: int = 0,
    env_options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> WorstCase:
    """Search instances of up to `n` vertices (by default 2d + 1), knowing nothing of the policy.

    From random starts it climbs by mutating edges and numbers, then lets Nelder-Mead settle the
    numbers. Every instance with solo costs meets the paper's two assumptions. Under max half have
    none, unless `solo_costs` is set or the policy needs them. With `patience` "mixed" it also
    varies how long each vertex waits, and with "hidden" the policy is not shown that. Giving a
    number of `trials` in place of `seconds` makes the result depend on the seed alone.
    """
    setting = search_setting(objective, d, k, n, patience)
    seconds = real_number("`seconds`", seconds, least=0.01)
    most = math.inf if trials is None else whole_number("`trials`", trials, least=1)
    rng = np.random.default_rng(whole_number("`seed`", seed, least=0))
    fitness = Fitness(make_policy(policy), rng)
    settings = _fitting(fitness.policy, setting, objective == "max" and not solo_costs)
    first = random_genome(settings[0], rng)
    fit_observers(fitness.policy, [Part("", first.instance())], env_options or {})
    found = [(fitness.gap(first), first)]  # This may compile code, so the clock starts after it.
    started = time.monotonic()

    def share_spent() -> float:
        return (time.monotonic() - started) / seconds if trials is None else fitness.trials / most

    while share_spent() < 0.9:
        start = random_genome(settings[len(settings) > 1 and rng.random() >= 0.5], rng)
        found.append(climb(fitness, start, lambda: share_spent() < 0.9)[-1])
        if progress:
            progress(int(100 * min(share_spent(), 1)), 100)
    finalists = [genome for _, genome in sorted(found, key=lambda x: -x[0])[:_FINALISTS]]
    fitness.redraw(_CHOICE_DRAWS)
    worst = _shrink(fitness, max(finalists, key=fitness.gap), lambda: share_spent() < 1.2)
    fitness.redraw(_FINAL_DRAWS)
    instance = worst.instance()
    final, expected = fitness.ratio(instance)
    guarantee = guarantee_on(fitness.policy, instance, expected.caveats)
    for note in sorted(fitness.notes - {SAMPLED}):
        warnings.warn(f"of this policy: {note}", stacklevel=2)
    return WorstCase(final, instance, guarantee, expected.sampled, fitness.trials)


def search_setting(
    objective: str, d: int, k: int, n: int | None = None, patience: str = "full"
) -> Setting:
    """Check a search's arguments, and return the setting of the instances that it tries."""
    one_of("`objective`", objective, OBJECTIVES)
    n = 2 * whole_number("`d`", d) + 1 if n is None else n
    for name, size in (("d", d), ("k", k), ("n", n)):
        if whole_number(f"`{name}`", size, least=2) > _LARGEST[name]:
            raise HyperMatchError(f"the search takes `{name}` up to {_LARGEST[name]}, not {size}")
    kind = "hidden" if one_of("`patience`", patience, PATIENCES) == "hidden" else "known"
    return Setting(objective, n, d, k, True, deadline_kind=kind, full_patience=patience == "full")


def log_gap(score: float) -> float:
    """The absolute logarithm of a ratio, which the search maximises under either objective."""
    return abs(math.log(max(score, 1e-12)))


class Fitness:
    """A policy's score on instances. Until `redraw`, it gets the same random draws on each."""

    def __init__(self, policy: Policy, rng: np.random.Generator) -> None:
        self.policy, self.rng, self.trials = policy, rng, 0
        self.notes: set[str] = set()
        self.redraw(_CLIMB_DRAWS)

    def redraw(self, draws: int) -> None:
        """From now on, average a random policy over `draws` episodes from a new seed."""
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
    """Mutate a genome, then tune its genes by Nelder-Mead. Returns each kept (gap, genome)."""
    from scipy.optimize import minimize

    fitness.redraw(_CLIMB_DRAWS)
    gap, stalled = fitness.gap(genome), 0
    path = [(gap, genome)]
    while stalled < _MOST_STALLED and go_on():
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


def _fitting(policy: Policy, setting: Setting, also_without: bool) -> list[Setting]:
    """The settings that the policy fits: the given one, and perhaps that without solo costs."""
    fitting = []
    for one in (setting, replace(setting, has_solo_costs=False))[: 1 + also_without]:
        try:
            check_fit(policy, one)
            fitting.append(one)
        except MisfitError as error:
            reason = error
    if not fitting:
        raise MisfitError(f"the policy does not fit: {reason}")
    return fitting


def _shrink(fitness: Fitness, genome: Genome, go_on: Callable[[], bool]) -> Genome:
    """Simplify a genome step by step, for as long as the policy does as badly on it."""
    enough = fitness.gap(genome) - _SLACK
    while True:
        options = (x for x in genome.simpler() if go_on() and fitness.gap(x) >= enough)
        if (simpler := next(options, None)) is None:
            return genome
        genome = simpler
