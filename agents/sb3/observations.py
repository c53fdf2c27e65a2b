"""Turn a batch of observations into one graph."""

from collections.abc import Mapping

import numpy as np

from agents.features.pool import POOL, Graph, Rows, View, describe
from hypermatch_env.base.arrays import Ints

KEYS = ("present", "time_left", "solo_cost", "members", "gain", "to_come")


def batch_graph(arrays: Mapping[str, Rows]) -> tuple[Graph, Ints, tuple[Ints, Ints]]:
    """The graph, each vertex's observation, and each edge's observation and row in it.

    The arrays are as SB3 passes them: float32, with a row per observation.
    """
    present, time_left, solo_costs, members, gains, to_come = (arrays[key] for key in KEYS)
    (count, d), members = present.shape, members.reshape(*gains.shape, -1)
    owners, slots = vertices = present.nonzero()
    edge_owners, rows = edges = (members[:, :, 0] >= 0).nonzero()
    place_of = np.full((count, d + 1), -1, np.int32)  # the last slot stands for the padding
    place_of[vertices] = np.arange(len(owners))
    places = place_of[edge_owners[:, None], members[edges].astype(np.intp).clip(-1, d)]
    pools = np.zeros(count, POOL)
    pools["vertices"] = np.bincount(owners, minlength=count)
    pools["edges"] = np.bincount(edge_owners, minlength=count)
    pools["to_come"], pools["d"] = to_come[:, 0], d
    left = time_left[vertices].astype(np.int32)
    numbers = solo_costs[vertices].astype(float), places, gains[edges].astype(float)
    return describe(View(pools, left, left + d - slots, *numbers)), owners, (edge_owners, rows)
