"""Edges as arrays, with a row of members for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Flags, Floats, Ints, Members


class Edges(NamedTuple):
    """Some edges, with a row for each."""

    members: Members  # [edges, k]
    weights: Floats  # [edges]
    gains: Floats  # [edges]

    def only(self, rows: Flags | Ints) -> "Edges":
        """Some of the edges."""
        return Edges(self.members[rows], self.weights[rows], self.gains[rows])


def joined(parts: Sequence[Edges]) -> Edges:
    """Put some lists of edges one after the other."""
    return Edges._make(map(np.concatenate, zip(*parts, strict=True)))


def live_times(members: Members, last_steps: Ints) -> tuple[Ints, Ints]:
    """The first and the last time at which each edge is live, if nothing is committed."""
    return members.max(axis=1), np.append(last_steps, last_steps.max())[members].min(axis=1)


def padded_members(sizes: Sequence[int] | Ints, vertices: Sequence[int] | Ints, k: int) -> Members:
    """Lay out edges of these sizes, whose members follow one another in `vertices`."""
    members = np.full((len(sizes), k), -1, np.int32)
    members[np.arange(k) < np.asarray(sizes)[:, None]] = vertices
    return members


def vertex_tuples(members: Members) -> tuple[tuple[int, ...], ...]:
    """Turn each row of members into a tuple of vertices, without the padding."""
    rows = zip(*members.T.tolist(), strict=True)  # a list per row would slow the garbage collector
    return tuple([row if row[-1] >= 0 else row[: row.index(-1)] for row in rows])


def are_releases(members: Members, gains: Floats, has_wait_costs: bool) -> Flags:
    """Mark the edges of one vertex and no gain. Where waiting is free, no edge is a release."""
    if not has_wait_costs:
        return np.zeros(len(gains), np.bool_)
    return (members[:, 1:] < 0).all(axis=1) & (gains == 0)


def with_releases(edges: Edges, weights: Floats) -> Edges:
    """Add a one-vertex edge of gain 0 for each vertex that has no such edge, in tuple order.

    `weights` has the weight of each vertex's release.
    """
    members = edges.members
    singles = members[(members[:, 1:] < 0).all(axis=1), 0]
    vertices = np.setdiff1d(np.arange(len(weights), dtype=np.int32), singles)
    rows = np.full((len(vertices), members.shape[1]), -1, np.int32)
    rows[:, 0], places = vertices, members[:, 0].searchsorted(vertices)
    return Edges(
        np.insert(members, places, rows, axis=0),
        np.insert(edges.weights, places, weights[vertices]),
        np.insert(edges.gains, places, 0.0),
    )
