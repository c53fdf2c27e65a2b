"""A bound on every online policy, by information relaxation (Brown, Smith and Sun, 2010).

The offline solver is charged for its foresight. An online policy's charges have mean zero, so the
solver's mean, less its charges, is still at least that of any online policy. The charges come from
`soft-reopt`'s value of a state. Any such value gives a bound, and a better one a tighter bound.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from baselines.analysis.penalties import StateValue, best_charged_gain, charges
from baselines.priced import SoftReopt
from hypermatch_env import HyperMatchError, Instance, MisfitError, Setting, solve
from hypermatch_env.base.validation import episode_count, whole_number
from hypermatch_env.scenarios import Scenario, make_scenario
from hypermatch_env.scoring.intervals import mean_and_interval
from hypermatch_env.scoring.workers import Workers
from hypermatch_env.seeds import evaluation_key

_LARGEST_D, _MOST_CELLS, _MOST_DRAWS = 16, 10_000_000, 1_000_000
_SAMPLE = 2000  # The unit of weight is measured on about this many vertices.
# Without solo costs, this alpha, gamma and tau give a tighter bound than those that play best.
_WITHOUT_SOLO_COSTS = 1.45, 1.1, 0.55


class Ceiling(NamedTuple):
    """An estimate of a bound on any online policy's expected objective over the expected optimum.

    A report's figure is a mean of ratios, which is close to this ratio of means only where optima
    vary little, as at n=200. `ci95` is None for a single instance, or where every optimum is 0.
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

    Each arrival is compared with `draws` others, and more make the bound tighter. With 0 it is 1.
    For each instance, 2 x `draws` further ones are solved to estimate the mean optimum.
    """
    model, draws = make_scenario(scenario), whole_number("`draws`", draws, least=0)
    n, d = model.n, model.d
    if model.delay_matters:
        raise MisfitError(
            "the ceiling puts every commit off until a deadline, so it is no bound with "
            "`wait_cost` or `quit`"
        )
    if d > _LARGEST_D or n << d - 1 > _MOST_CELLS or n * draws > _MOST_DRAWS:
        raise HyperMatchError(
            f"the ceiling takes d up to {_LARGEST_D}, n x 2^(d - 1) up to {_MOST_CELLS:,} and "
            f"n x draws up to {_MOST_DRAWS:,}"
        )
    next(model.other_arrivals(0, 1))  # This raises an error if the scenario cannot draw them.
    keys = [evaluation_key(seed, i) for i in range(episode_count(episodes))]
    rows = []
    for row in Workers(jobs).run(partial(_relaxed, model, state_value_for(model), draws), keys):
        rows.append(row)
        if progress:
            progress(len(rows), len(keys))
    bounds, optima = np.array(sorted(rows)).T
    if not optima.any():
        return Ceiling(1.0, None)
    bound = bounds.sum() / optima.sum()
    spread = bound + (bounds - bound * optima) / optima.mean()  # This is the delta method.
    return Ceiling(*mean_and_interval(spread.tolist(), list(map(str, range(len(rows))))))


def state_value_for(scenario: Scenario) -> StateValue:
    """A state value like `soft-reopt`'s, with units from instances that no evaluation draws."""
    sample = [scenario.draw(2 * i) for i in range(min(_SAMPLE // scenario.n + 1, 100))]
    gain = sum(x.playable.gains.clip(0).sum() for x in sample)
    unit = gain / sum((x.playable.members[:, 1:] >= 0).sum() for x in sample) if gain else 1.0
    if not scenario.has_solo_costs:
        alpha, gamma, tau = _WITHOUT_SOLO_COSTS
        return StateValue(alpha * unit, gamma, tau * unit)
    alpha, gamma, tau, beta = SoftReopt().parameters(Setting.of(sample[0]))
    solo_cost = float(np.mean([x.solo_costs for x in sample]))  # type: ignore[arg-type]
    return StateValue(alpha * solo_cost, gamma, tau * unit, beta, solo_cost or 1.0)


def _relaxed(scenario: Scenario, w: StateValue, draws: int, key: int) -> tuple[float, float]:
    """An instance's best objective after charges, and an estimate of the mean optimum.

    The charges remove most of an instance's luck, so comparing it with its own optimum, or under
    min with its own solo costs, would add noise. Both are averaged over further instances.
    """
    instance, free = scenario.draw(key), [np.zeros(1 << scenario.d - 1)] * scenario.n
    tables = list(charges(scenario, key, w, draws)) if draws else free
    gain, rng = best_charged_gain(instance, tables), np.random.default_rng(key)
    sample = chain([instance], (scenario(rng) for _ in range(2 * draws)))
    optimum, solo_cost = np.mean([(solve(x).value, _cost_alone(x)) for x in sample], axis=0)
    return solo_cost - gain if instance.objective == "min" else gain, optimum


def _cost_alone(instance: Instance) -> float:
    return 0.0 if instance.solo_costs is None else instance.solo_costs.sum()
