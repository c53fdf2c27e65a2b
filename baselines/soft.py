"""Plan with a soft maximum over the pool's matchings, which gives open options a value."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from baselines.priced import Defaults, Priced
from baselines.reopt import replan
from hypermatch_env import MisfitError, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.player import Plan
from hypermatch_env.offline.partition import MOST_VERTICES, bits_of, pruned_diagram, soft_values

NARROW = 32
"""Up to this `d`, soft values are quick: the default table and the shipped agent use them."""

_NOBODY = np.empty(0, np.int64)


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
        return super().parameters(setting._replace(d=min(setting.d, MOST_VERTICES)))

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
        commits, _ = plan_softly(pool, offered, scores[offered], scores, 1.0, once=True)
        return int(commits[0]) + 1 if commits else 0

    def _worth(self, pool: Pool) -> Floats | float:
        mean = self._mean_solo_cost
        return mean * (pool.solo_costs / mean) ** self._beta if mean else super()._worth(pool)

    def _share(self, pool: Pool) -> Floats:
        """The share of a whole window's arrivals that each vertex will still see."""
        return np.minimum(pool.time_left, pool.to_come) / max(pool.setting.d - 1, 1)


def soft_worth(pool: Pool, gains: Floats, temperature: float, sets: Ints) -> Floats:
    """The soft maximum of the gains of the matchings within each set of vertices, given as bits.

    Edges that gain minus infinity cost no time.
    """
    rows = np.flatnonzero(gains > -np.inf)
    scores = gains[rows] / temperature
    counted, diagram = pruned_diagram(bits_of(pool.places[rows]), sets, scores)
    return temperature * soft_values(diagram, scores[counted])[diagram.roots]


def plan_softly(
    pool: Pool,
    offered: Ints,
    payoffs: Floats,
    gains: Floats,
    temperature: float,
    *,
    once: bool,
    absent: Ints = _NOBODY,
) -> tuple[list[int], Floats]:
    """Commit the offered edge of the most payoff plus `soft_worth` of the pool that it leaves.

    That goes on until waiting is best, unless it is done just `once`. Returns the commits, and how
    much less they would come to without each of the `absent` sets of vertices.
    """
    # For waiting and then each offered edge: who leaves, and what it pays.
    leaving = np.append(
        (1 << np.flatnonzero(pool.time_left == 0)).sum(), bits_of(pool.places[offered])
    )
    payoffs, pools = np.append(0.0, payoffs), (1 << len(pool.vertices)) - 1 - np.append(0, absent)
    totals, unsettled, commits = np.zeros(len(pools)), np.arange(len(pools)), []
    while len(unsettled):
        left = pools[unsettled, None] & ~leaving
        possible = left | leaving == pools[unsettled, None]
        possible[:, 0] = True
        worth = np.full(left.shape, -np.inf)
        worth[possible] = soft_worth(pool, gains, temperature, left[possible])
        best = (payoffs + worth).argmax(axis=1)
        if unsettled[0] == 0 and best[0]:
            commits.append(offered[best[0] - 1])
        if once and not len(absent):
            break
        is_last = (best == 0) | once
        totals[unsettled] += payoffs[best] + is_last * worth[np.arange(len(best)), best]
        pools[unsettled] &= ~leaving[best]
        unsettled = unsettled[~is_last]
    return commits, totals[0] - totals[1:]
