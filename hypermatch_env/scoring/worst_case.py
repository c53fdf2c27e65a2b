"""Find, shrink and confirm a policy's worst instance."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import OBJECTIVES, Instance
from hypermatch_env.policy import Policy
from hypermatch_env.scenarios.scenario import PATIENCES
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.climbing import Fitness, climb
from hypermatch_env.scoring.expectation import guarantee_on
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.genome import Genome, random_genome
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.notes import SAMPLED
from hypermatch_env.scoring.observer import fit_observers

_LARGEST = {"d": 16, "k": 5, "n": 64}
_CHOICE_DRAWS, _FINAL_DRAWS = 200, 2000
_FINALISTS = 5
_SLACK = 1e-4  # how much of the gap shrinking may give up in all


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
    setting = searched(objective, d, k, n, patience)
    seconds = real_number("seconds", seconds, least=0.01)
    most = math.inf if trials is None else whole_number("trials", trials, least=1)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    fitness = Fitness(make_policy(policy), rng)
    settings = _fitting(fitness.policy, setting, objective == "max" and not solo_costs)
    first = random_genome(settings[0], rng)
    fit_observers(fitness.policy, [Part("", first.instance())], env_options or {})
    found = [(fitness.gap(first), first)]  # before the clock starts, as it may compile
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


def searched(
    objective: str, d: int, k: int, n: int | None = None, patience: str = "full"
) -> Setting:
    """Check the sizes of a search."""
    one_of("objective", objective, OBJECTIVES)
    n = 2 * whole_number("d", d) + 1 if n is None else n
    for name, size in (("d", d), ("k", k), ("n", n)):
        if whole_number(name, size, least=2) > _LARGEST[name]:
            raise HyperMatchError(f"the search takes {name} up to {_LARGEST[name]}, not {size}")
    kind = "hidden" if one_of("patience", patience, PATIENCES) == "hidden" else "known"
    return Setting(objective, n, d, k, True, deadline_kind=kind, full_patience=patience == "full")


def _fitting(policy: Policy, setting: Setting, also_without: bool) -> list[Setting]:
    """The settings that the policy fits: the given one, and perhaps that without solo costs."""
    fitting = []
    for one in (setting, replace(setting, has_solo_costs=False))[: 1 + also_without]:
        try:
            with blamed("in check()"):
                policy.check(one)
            fitting.append(one)
        except MisfitError as error:
            reason = error
    if not fitting:
        raise MisfitError(f"the policy does not fit: {reason}")
    return fitting


def _shrink(fitness: Fitness, genome: Genome, go_on: Callable[[], bool]) -> Genome:
    enough = fitness.gap(genome) - _SLACK
    while True:
        options = (x for x in genome.simpler() if go_on() and fitness.gap(x) >= enough)
        if (simpler := next(options, None)) is None:
            return genome
        genome = simpler
