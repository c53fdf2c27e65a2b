"""A randomised policy for min with k=2 whose competitive ratio is under 3/2."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from baselines.half_price import net_costs
from hypermatch_env import Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.policy import Lottery


class RandomPrice(Lottery):
    """`half-price`, but each partner that is nearly the best has a small chance of being taken.

    Its ratio is 3/2 - 1/(24 (d - 1)) for any patience. The letters are those of docs/guarantees.md.
    """

    objectives = ("min",)
    learns = False
    largest_k = 2
    decisions = "deadline"
    most_moves = 10_000

    def chances(self, pool: Pool, memory: Any) -> tuple[dict[int, float], Hashable]:
        """The next commit's chances. A critical vertex draws only if those before it went alone.

        The memory is the moment, and the critical vertices that had not drawn at the last call.
        """
        critical = pool.vertices[pool.time_left == 0].tolist()
        first = _first_undecided(critical, memory[1]) if memory and memory[0] == pool.moment else 0
        undecided = tuple(vertex for vertex in critical if vertex >= first)
        gone = np.append((pool.time_left == 0) & (pool.vertices < first), False)
        chances, all_alone = dict[int, float](), 1.0
        for place in pool.vertices.searchsorted(undecided):
            edges, taken, alone = _draw(pool, place, gone)
            chances.update(zip((edges + 1).tolist(), (all_alone * taken).tolist(), strict=True))
            gone[place], all_alone = True, all_alone * alone
        chances = {action: x for action, x in ({0: all_alone} | chances).items() if x > 0}
        return chances, (pool.moment, undecided) if undecided and len(critical) > 1 else None

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        return 3 / 2 - 1 / (24 * max(setting.d - 1, 1)) if holds.monotone else None


def _first_undecided(critical: list[int], undecided_before: tuple[int, ...]) -> int:
    """The vertex that drew last: the first to have left. Those before it chose to go alone."""
    return next((x for x in undecided_before if x not in critical), undecided_before[0])


def _draw(pool: Pool, place: int, gone: Flags) -> tuple[Ints, Floats, float]:
    """A critical vertex's pairs, the chance of each, and the chance that it goes alone."""
    m = max(pool.setting.d - 1, len(pool.vertices) - 1, 1)  # A dispatcher's pool may outgrow d.
    a = 1 / (36 * m)
    eta = 5 * a
    beta = (1 - eta) / 2
    h, rho = 1 + a - beta, 1 + a + beta
    edges, net = net_costs(pool, place, gone, beta)
    own, partners = pool.solo_costs[place], pool.solo_costs[pool.places[edges].sum(axis=1) - place]
    net = np.append(net, own)
    level = net.min() + a * own
    excess = np.maximum(level + (1 + a) * partners - rho * pool.weights[edges], 0.0)
    x = np.divide(excess, h * partners, out=np.zeros(len(edges)), where=partners > 0)
    x, is_least = np.append(np.minimum(x, (a + eta) / h), 0.0), net == net.min()
    x += (1 - x.sum()) * is_least / is_least.sum()
    return edges, x[:-1], float(x[-1])
