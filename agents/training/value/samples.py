"""The labelled pools that the `hindsight` trainer learns from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.features.pool import Graph, Rows, join, lay_out
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats, Ints, Records

_LEAST_SPREAD = 0.5  # Labels vary by this share of the gains even where all gains are equal.


class Labels(NamedTuple):
    """The values to learn, in the instance's `label_unit`. They are NaN where there is none."""

    vertices: Rows  # [vertices] A vertex that waited proved to have this value.
    edges: Rows  # [edges] An edge's members, if they all waited, together had this value.


class Samples(NamedTuple):
    """Labelled pools, side by side. A pool's `unit` turns the network's output into label units."""

    pools: Records
    graph: Graph
    labels: Labels

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        """Put samples side by side."""
        pools, graphs, labels = zip(*parts, strict=True)
        joined = lay_out(np.concatenate(pools, dtype=pools[0].dtype))
        return cls(joined, join(graphs), Labels(*map(np.concatenate, zip(*labels, strict=True))))

    def take(self, indices: Ints) -> "Samples":
        """The samples of the pools with these indices."""
        old, graph = self.pools[indices], self.graph
        new = lay_out(old.copy())
        moved = old["first_vertex"] - new["first_vertex"]
        vertices = _shifted_rows(moved, new["vertices"])
        edges = _shifted_rows(old["first_edge"] - new["first_edge"], new["edges"])
        rows = vertices, edges, edges, edges, vertices, vertices, vertices, edges, indices
        graph = Graph._make(x.take(own, axis=0) for x, own in zip(graph, rows, strict=True))
        graph.places[:] -= moved.repeat(new["edges"])[:, None] * (graph.places >= 0)
        return Samples(new, graph, Labels(self.labels.vertices[vertices], self.labels.edges[edges]))

    def labelled(self) -> Ints:
        """The indices of the pools that have a label."""
        has_label = ~np.isnan(self.labels.vertices)
        return np.flatnonzero(np.logical_or.reduceat(has_label, self.pools["first_vertex"]))


def label_unit(instance: Instance) -> float:
    """About how much an instance's labels vary, so that noisy markets do not drown out the rest.

    It is measured on the whole instance, as a graph's own unit is erratic early in an episode.
    """
    shares = best_shares(instance)
    return shares.mean() * math.hypot(_LEAST_SPREAD, 1.5 * (shares / shares.mean()).std())


def best_shares(instance: Instance) -> Floats:
    """The best gain per member of each vertex that has any. It is just 1 if none has."""
    members, _, gains = instance.playable
    best = np.zeros(instance.n + 1)  # The padding, -1, writes to the last entry.
    shares = gains / (members >= 0).sum(axis=1)
    np.maximum.at(best, members.ravel(), shares.repeat(members.shape[1]))
    return best[:-1][best[:-1] > 0] if best[:-1].any() else np.ones(1)


def _shifted_rows(shifts: Ints, counts: Ints) -> Ints:
    return np.arange(counts.sum()) + shifts.repeat(counts)
