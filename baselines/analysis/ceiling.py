"""A bound on every online policy, by information relaxation (Brown, Smith and Sun, 2010).

The offline solver is charged for its foresight. An online policy's charges have mean zero, so the
solver's mean, less its charges, is still at least that of any online policy.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from baselines.analysis.penalties import Estimate, best_charged_gain, charges
from baselines.soft import SoftReopt
from hypermatch_env import HyperMatchError, Instance, Setting, solve
from hypermatch_env.base.validation import episode_count, whole_number
from hypermatch_env.scenarios import Scenario, make_scenario
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.seeds import evaluation_key

_WIDEST, _MOST_CELLS, _MOST_DRAWS = 16, 10_000_000, 1_000_000
_SAMPLE = 2000  # vertices, for the unit of weight
_WITHOUT_SOLO_COSTS = 1.45, 1.1, 0.55  # alpha, gamma and tau: tighter than those that play best


class Ceiling(NamedTuple):
    """An estimate of a bound on any online policy's expected objective over the expected optimum.

    `ci95` is None for a single instance, or where every optimum is 0.
    """

    bound: float
    ci95: tuple[float, float] | None


def ceiling(
    scenario: str,
    *,
    episodes: int = 100,
    seed: int = 0,
    draws: int = 100,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Ceiling:
    """Estimate the bound, from the instances that `evaluate` draws from this scenario and seed.

    More `draws` of other arrivals make it tighter, and twice as many instances are solved for the
    mean optimum. With none nothing is charged, and it is 1.
    """
    model, draws = make_scenario(scenario), whole_number("draws", draws, least=0)
    if model.d > _WIDEST or model.n << model.d - 1 > _MOST_CELLS or model.n * draws > _MOST_DRAWS:
        raise HyperMatchError(
            f"the ceiling takes d up to {_WIDEST}, n x 2^(d - 1) up to {_MOST_CELLS:,} and "
            f"n x draws up to {_MOST_DRAWS:,}"
        )
    next(model.other_arrivals(0, 1))  # or it says why not
    keys = [evaluation_key(seed, i) for i in range(episode_count(episodes))]
    rows = []
    for row in Workers(jobs).run(partial(_relaxed, model, estimate_for(model), draws), keys):
        rows.append(row)
        if progress:
            progress(len(rows), len(keys))
    bounds, optima = np.array(sorted(rows)).T
    if not optima.any():
        return Ceiling(1.0, None)
    bound = bounds.sum() / optima.sum()
    spread = bound + (bounds - bound * optima) / optima.mean()  # the delta method
    return Ceiling(*mean_and_interval(spread.tolist(), list(map(str, range(len(rows))))))


def estimate_for(scenario: Scenario) -> Estimate:
    """Parameters like `soft-reopt`'s, in units from instances that no evaluation draws."""
    sample = [scenario.draw(2 * i) for i in range(min(_SAMPLE // scenario.n + 1, 100))]
    gain = sum(x.playable.gains.clip(0).sum() for x in sample)
    unit = gain / sum((x.playable.members[:, 1:] >= 0).sum() for x in sample) if gain else 1.0
    if not scenario.has_solo_costs:
        alpha, gamma, tau = _WITHOUT_SOLO_COSTS
        return Estimate(alpha * unit, gamma, tau * unit)
    alpha, gamma, tau, beta = SoftReopt().parameters(Setting.of(sample[0]))
    solo_cost = float(np.mean([x.solo_costs for x in sample]))  # type: ignore[arg-type]
    return Estimate(alpha * solo_cost, gamma, tau * unit, beta, solo_cost or 1.0)


def _relaxed(scenario: Scenario, estimate: Estimate, draws: int, key: int) -> tuple[float, float]:
    """An instance's best objective after charges, and an estimate of the mean optimum.

    The charges take most of an instance's luck away, so its own optimum would be a noisy partner.
    So would its own solo costs, from which the gain is taken under min.
    """
    instance, free = scenario.draw(key), [np.zeros(1 << scenario.d - 1)] * scenario.n
    tables = list(charges(scenario, key, estimate, draws)) if draws else free
    gain, rng = best_charged_gain(instance, tables), np.random.default_rng(key)
    sample = chain([instance], (scenario(rng) for _ in range(2 * draws)))
    optimum, solo_cost = np.mean([(solve(x).value, _cost_alone(x)) for x in sample], axis=0)
    return solo_cost - gain if instance.objective == "min" else gain, optimum


def _cost_alone(instance: Instance) -> float:
    return 0.0 if instance.solo_costs is None else instance.solo_costs.sum()
