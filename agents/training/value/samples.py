"""What the `hindsight` trainer learns from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.features.pool import Graph, Rows, join, lay_out
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Ints, Records


class Samples(NamedTuple):
    """Pools side by side, and what each vertex that waited, and some edges' members, were worth.

    Labels are NaN where there is none. They are in `label_unit`, and so is each pool's `unit`.
    """

    pools: Records
    graph: Graph
    vertex_labels: Rows
    edge_labels: Rows

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        """Put samples side by side."""
        pools, graphs, *labels = zip(*parts, strict=True)
        joined = lay_out(np.concatenate(pools, dtype=pools[0].dtype))
        return cls(joined, join(graphs), *map(np.concatenate, labels))

    def take(self, indices: Ints) -> "Samples":
        """Some of the pools."""
        old, graph = self.pools[indices], self.graph
        new = lay_out(old.copy())
        moved = old["first_vertex"] - new["first_vertex"]
        vertices = _shifted_rows(moved, new["vertices"])
        edges = _shifted_rows(old["first_edge"] - new["first_edge"], new["edges"])
        rows = vertices, edges, edges, edges, vertices, vertices
        graph = Graph._make(x.take(own, axis=0) for x, own in zip(graph, rows, strict=True))
        graph.places[:] -= moved.repeat(new["edges"])[:, None] * (graph.places >= 0)
        return Samples(new, graph, self.vertex_labels[vertices], self.edge_labels[edges])

    def labelled(self) -> Ints:
        """The pools that have a label."""
        has_label = ~np.isnan(self.vertex_labels)
        return np.flatnonzero(np.logical_or.reduceat(has_label, self.pools["first_vertex"]))


def label_unit(instance: Instance) -> float:
    """A vertex's best gain per member, averaged over the whole instance.

    A graph's own unit is erratic at first, and would let the noisiest source drown out the others.
    """
    members, _, gains = instance.playable
    best = np.zeros(instance.n + 1)  # the last is the padding's
    shares = gains / (members >= 0).sum(axis=1)
    np.maximum.at(best, members.ravel(), shares.repeat(members.shape[1]))
    served = (best[:-1] > 0).sum()
    return best[:-1].sum() / served if served else 1.0


def _shifted_rows(shifts: Ints, counts: Ints) -> Ints:
    return np.arange(counts.sum()) + shifts.repeat(counts)
