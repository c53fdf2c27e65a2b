"""The input of an agent for any market: pools, with `adaptive`'s prices and the vertices' traits.

No column has a unit of weight or of a feature, and time is measured in the usual wait.
"""

import numpy as np

from agents.features.pool import VERTEX_COLUMNS, Graph, View, describe, view_of
from agents.features.traits import TRAIT_COLUMNS, Traits
from baselines.adaptive.policy import LONGEST, share_for
from baselines.adaptive.replay import life_left
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Records
from hypermatch_env.offline.soft_maxima import MOST_VERTICES

MARKET_COLUMNS = VERTEX_COLUMNS + TRAIT_COLUMNS + 4


class MarketFeatures:
    """Builds the network's input at each decision of one episode.

    Attributes:
        traits: The episode's.
        view: The last pool's.
    """

    def __init__(self) -> None:
        self.traits = Traits()

    def graph(self, pool: Pool) -> Graph:
        """The pool's graph."""
        self.view = view_of(pool)
        return market_graph(self.view, self.traits.of(pool, pool.rows))


def market_graph(view: View, traits: Records) -> Graph:
    """The graph of some pools. This sets each one's `d`, `unit` and `narrow`."""
    pools, ages, waits = view.pools, view.ages, traits["wait"]
    firsts, is_hidden = traits[pools["first_vertex"]], view.by_vertex(pools["hidden"])
    shown = np.minimum([ages, waits] / view.by_vertex(pools["d"]), 1.0)  # how tight `d` is
    pools["d"], pools["unit"] = firsts["wait"].round() + 1, firsts["unit"]
    pools["narrow"] = firsts["narrow"] & (pools["vertices"] <= MOST_VERTICES)
    left = np.where(is_hidden, np.maximum(waits - ages, 1), np.ceil(LONGEST * waits))
    left = np.minimum(view.time_left, left).astype(np.int32)
    ahead = np.minimum(left, view.by_vertex(pools["to_come"]))
    if_hidden = traits["factor"] * life_left(ages, waits) * (ahead > 0)
    bases = traits["worth"] * np.where(is_hidden, if_hidden, share_for(ahead / waits))
    patience = (left + ages + 1).astype(np.int32)
    stakes = traits["worth"] * traits["unit"]  # which stand in for solo costs
    graph = describe(View(pools, left, patience, stakes, view.places, view.gains), bases)
    timely = np.arcsinh([bases, 2 * ages / waits]).T
    vertices = np.hstack([graph.vertices, traits["columns"], timely, shown.T], dtype=np.float32)
    return graph._replace(vertices=vertices)
