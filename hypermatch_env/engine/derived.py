"""Pools that differ from the real one only in who has been served, for policies that run others."""

import numpy as np

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.pool import Pool


def pool_of(real: Pool, vertices: Ints, ids: Ints, hide_patience: bool = False) -> Pool:
    """The pool of these vertices at the same time. Its live edges are among `ids`, in any order."""
    past, time = real.past, real.time
    if hide_patience:
        past = past._replace(
            patience=np.broadcast_to(np.int32(real.setting.d), past.patience.shape)
        )
    first = int(vertices[0]) if len(vertices) else time + 1
    present, critical = np.zeros((2, time + 3 - first), np.bool_)  # with the older, and the padding
    present[vertices + 1 - first] = present[-1] = True
    critical[vertices + 1 - first] = vertices + past.patience[vertices] == time + 1
    members = past.members[ids]
    slots = np.where(members < 0, -1, np.maximum(members + 1 - first, 0))
    live = np.flatnonzero(present[slots].all(axis=1))
    live = live[np.lexsort(members[live].T[::-1])]
    arrays = vertices.copy(), ids[live], np.asarray(critical[slots[live]].any(axis=1))
    for array in arrays:
        array.setflags(write=False)
    return Pool(real.setting, time, *arrays, past, len(past.gains))


def after(pool: Pool, edges: Ints) -> Pool:
    """The pool once the live edges at these indices are committed."""
    return pool_of(pool, pool.vertices[~served(pool, edges)], pool.ids)


def served(pool: Pool, edges: Ints) -> np.ndarray:
    """For each vertex in the pool, whether it is in one of these live edges."""
    marks = np.zeros(len(pool.vertices) + 1, np.bool_)
    marks[pool.places[edges]] = True
    return marks[:-1]
