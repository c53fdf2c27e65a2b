"""Plan with a soft maximum over the pool's matchings, which gives open options a value."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from baselines.priced import Defaults, Priced
from baselines.reopt import replan
from hypermatch_env import MisfitError, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.jit import kernel
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.player import Plan
from hypermatch_env.offline.soft_maxima import MOST_VERTICES, bits_of, pruned_diagram, soft_values

NARROW = 32
"""Up to this `d`, soft values are quick: the default table and the shipped agent use them."""

_MOST_ARCS = 30_000


class SoftChoice(NamedTuple):
    """A pool to plan in, with its vertices as bits. Option 0 is to wait."""

    edges: Ints
    scores: Floats  # each edge's gain over the temperature
    order: Ints  # the edges that count in soft values, best first
    temperature: float
    most_arcs: int
    leaving: Ints  # with each option
    payoffs: Floats
    once: bool


@dataclass
class SoftReopt(Priced):
    """Take the action of the most gain plus soft value of the pool that it leaves.

    That value is t log(sum of exp(value / t)) over the pool's matchings, where a matching's value
    is its gains and the prices of the vertices that it leaves free. The temperature t is `tau`
    units. A vertex's worth is its solo cost x (that over the mean solo cost so far)^(`beta` - 1).
    """

    tau: float | None = None
    beta: float | None = None

    defaults: ClassVar[Defaults] = {
        (False, False): (1.72, 1.16, 0.682),
        (True, False): (0.206, 0.908, 0.392, 1.87),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least, most in (("tau", 1e-6, 1e6), ("beta", 0.01, 10)):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), least, most)

    def parameters(self, setting: Setting) -> tuple[float, ...]:
        """`alpha`, `gamma`, `tau` and, with solo costs, `beta`."""
        return super().parameters(replace(setting, d=min(setting.d, MOST_VERTICES)))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if min(setting.d, setting.n) > MOST_VERTICES:
            raise MisfitError(f"it is for d up to {MOST_VERTICES}, not {setting.d}")

    def suits(self, setting: Setting) -> bool:
        return setting.d <= NARROW

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._tau, self._beta = (*self.parameters(setting), 1.0)[2:4]

    def act(self, pool: Pool) -> int:
        offered = np.flatnonzero(pool.urgent & (pool.gains > 0))
        if not len(offered):
            return 0
        scores = self.gains(pool)
        if len(pool.vertices) > MOST_VERTICES:  # as it may be in a dispatcher
            return Plan(replan(pool, scores, pool.urgent), pool.time + 1)
        scores /= self._tau * (self._unit if self._unit > 0 else pool.gains.max())
        commits = plan_softly(pool, offered, scores[offered], scores, 1.0, once=True)
        return int(commits[0]) + 1 if len(commits) else 0

    def _worth(self, pool: Pool) -> Floats | float:
        mean = self._mean_solo_cost
        return mean * (pool.solo_costs / mean) ** self._beta if mean else super()._worth(pool)

    def _share(self, pool: Pool) -> Floats:
        """The share of a whole window's arrivals that each vertex will still see."""
        return np.minimum(pool.time_left, pool.to_come) / max(pool.setting.d - 1, 1)


def plan_softly(
    pool: Pool, offered: Ints, payoffs: Floats, gains: Floats, temperature: float, *, once: bool
) -> Ints:
    """Commit the offered edge of the most payoff plus soft value of the pool that it leaves.

    That goes on until waiting is best, unless it is done just `once`. Edges that gain minus
    infinity cost no time.
    """
    edges, scores = bits_of(pool.places), gains / temperature
    critical = (1 << np.flatnonzero(pool.time_left == 0)).sum()
    options = np.append(critical, edges[offered]), np.append(0.0, payoffs), once
    order = np.argsort(scores)[::-1][: np.count_nonzero(gains > -np.inf)].copy()
    choice = SoftChoice(edges, scores, order, float(temperature), _MOST_ARCS, *options)
    taken, _ = soft_plan(choice, np.array([(1 << len(pool.vertices)) - 1]))
    return offered[taken - 1]


@kernel
def soft_plan(choice: SoftChoice, sets: Ints) -> tuple[Ints, Floats]:
    """The options that the first set of vertices takes, and what the plan comes to in each set."""
    leaving, options = choice.leaving, len(choice.leaving)
    taken, count, totals = np.empty(options, np.int64), 0, np.zeros(len(sets))
    unsettled, left = np.empty(len(sets), np.int64), np.empty(len(sets), np.int64)
    for row in range(len(sets)):
        unsettled[row], left[row] = row, sets[row]
    while len(unsettled):
        after = np.zeros(len(unsettled) * options, np.int64)
        for row, i in enumerate(unsettled):
            for option in range(options):
                if option == 0 or left[i] & leaving[option] == leaving[option]:
                    after[row * options + option] = left[i] & ~leaving[option]
        diagram = pruned_diagram(choice.edges, choice.order, after, choice.most_arcs)
        values, going_on = soft_values(diagram, choice.scores), 0
        for row, i in enumerate(unsettled):
            best, most = 0, -math.inf
            for option in range(options):
                worth = choice.temperature * values[diagram.roots[row * options + option]]
                is_possible = option == 0 or left[i] & leaving[option] == leaving[option]
                if is_possible and choice.payoffs[option] + worth > most:
                    best, most = option, choice.payoffs[option] + worth
            if best and i == 0:
                taken[count], count = best, count + 1
            if best and not choice.once:
                totals[i], left[i] = totals[i] + choice.payoffs[best], left[i] & ~leaving[best]
                unsettled[going_on], going_on = i, going_on + 1
            else:
                totals[i] += most
        unsettled = unsettled[:going_on]
    return taken[:count], totals
