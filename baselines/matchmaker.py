"""The rule that game servers run, after Nakama's matchmaker, with gain as the score."""

from dataclasses import dataclass

import numpy as np

from hypermatch_env import Planner, Pool
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import NO_EDGES


@dataclass
class Matchmaker(Planner):
    """In rounds, give each vertex its best group of k; on its last try, its best largest group.

    A round ends every `every` steps, by default d/3. A vertex seeks a group in its first `tries`
    rounds, oldest first, and after that is only a partner. No deadline is read.
    """

    every: int | None = None
    tries: int = 2

    decisions = "any"

    def __post_init__(self) -> None:
        whole_number("tries", self.tries, least=1)
        if self.every is not None:
            whole_number("every", self.every, least=1)

    def plan(self, pool: Pool) -> Ints:
        every = self.every or max(pool.setting.d // 3, 1)
        if (pool.time + 1) % every or not len(pool.ids):
            return NO_EDGES
        rounds = (pool.time + 1) // every - pool.vertices // every  # This round counts too.
        sizes, is_free, chosen = (pool.places >= 0).sum(axis=1), pool.gains > 0, []
        for place in np.flatnonzero(rounds <= self.tries):
            own = is_free & (pool.places == place).any(axis=1)
            size = pool.setting.k if rounds[place] < self.tries else sizes[own].max(initial=0)
            if action := pool.best(pool.gains, among=own & (sizes == size)):
                chosen.append(action - 1)
                is_free &= ~np.isin(pool.places, pool.places[action - 1, :size]).any(axis=1)
        return np.array(chosen, np.int64)
