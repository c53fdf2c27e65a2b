"""Serve each critical vertex in the group that costs least, after a discount for its partners."""

from dataclasses import dataclass

import numpy as np

from hypermatch_env import Planner, Pool, Setting
from hypermatch_env.base.arrays import Flags, Floats, Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.offline.assumptions import Assumptions


@dataclass
class HalfPrice(Planner):
    """Critical vertices, in order of arrival, take the option of least net cost.

    An edge's net cost is its weight less `price` x the partners' solo costs. In a tie the vertex
    goes alone, and is then nobody's partner. Under min this is (k + 1)/2-competitive for any
    patience, and at k up to 3 no deterministic policy is better.
    """

    price: float = 0.5

    objectives = ("min",)
    learns = False

    def __post_init__(self) -> None:
        real_number("price", self.price, most=1)

    def plan(self, pool: Pool) -> Ints:
        chosen, gone = [], np.zeros(len(pool.vertices) + 1, np.bool_)
        for place in np.flatnonzero(pool.time_left == 0).tolist():
            edges, costs = net_costs(pool, place, gone, self.price)
            gone[place] = True
            if len(edges) and costs.min() < pool.solo_costs[place]:
                chosen.append(edge := edges[costs.argmin()])
                gone[pool.places[edge]] = pool.places[edge] >= 0
        return np.array(chosen, np.int64)

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        """The ratio is f(k), of the recurrence in docs/guarantees.md."""
        ratio = 1.0
        for _ in range(setting.k - 1):
            ratio = max(self.price + ratio, 1 + (1 - self.price) * ratio)
        return ratio if holds.monotone else None


def net_costs(pool: Pool, place: int, gone: Flags, price: float) -> tuple[Ints, Floats]:
    """A vertex's live edges, and each one's weight less `price` x its partners' solo costs.

    `gone` marks the vertices that are no longer on offer, and has a last slot for the padding.
    """
    is_offered = ~gone[pool.places].any(axis=1) & ~pool.releases
    edges = np.flatnonzero((pool.places == place).any(axis=1) & is_offered)
    partners = np.append(pool.solo_costs, 0.0)
    partners[place] = 0.0
    return edges, pool.weights[edges] - price * partners[pool.places[edges]].sum(axis=1)
