"""Arrivals that have not happened, for planners and for bounds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.draft import Draft
from hypermatch_env.engine.pool import Pool
from hypermatch_env.instance import Instance, trusted_instance


class Arrivals(NamedTuple):
    """Several vertices for one time, each with the edges that it would reveal."""

    solo_costs: Floats
    owners: Ints  # for each edge, ascending: which of them it belongs to
    ages: Ints  # a row per edge, of how much earlier each member came, padded with 0
    gains: Floats


def further_arrivals(
    n: int, d: int, count: int, grouped: Callable[[Ints, Ints], Draft]
) -> Iterator[Arrivals]:
    """For each of the first `n` requests of a stream, `count` later ones put in its place.

    `grouped` takes rows of the stream and their patience, and gives gains as weights. It must
    ignore the order of a group. Each new request then goes before a copy of the window, in which
    nobody waits for anyone, and all are grouped at once.
    """
    for time in range(n):
        size = min(d, time + 1)
        rows = np.tile(time - np.arange(size), (count, 1))
        rows[:, 0] = n + time * count + np.arange(count)
        waits = np.tile(np.append(size, np.ones(size - 1, int)), count)
        members, gains, costs, _ = grouped(rows.ravel(), waits)
        ages = np.where(members < 0, 0, members % size)
        yield Arrivals(costs[::size], members[:, 0] // size, ages, gains)


def joined(
    pool: Pool, draft: Draft, objective: str, patience: Ints, rng: np.random.Generator
) -> Instance:
    """The pool, then the last vertices of a draft for that objective, who have this patience."""
    setting, arrived, new = pool.setting, len(pool.past.patience), len(patience)
    first, n = arrived + new - len(draft.solo_costs), arrived + new
    members = np.where(draft.members < 0, -1, draft.members + first).astype(np.int32)
    present = np.arange(n + 1) >= arrived  # the last stands for the padding
    present[pool.rows] = True
    rows = np.flatnonzero(present[members].all(axis=1) & (members.max(axis=1) >= arrived))
    solo_costs = np.append(pool.past.solo_costs, draft.solo_costs[arrived - first :])
    solo_costs *= present[:n]
    members, weights = members[rows], draft.weights[rows]
    if objective != setting.objective:  # what is saved and what is paid add up to the solo costs
        weights = np.maximum(np.append(solo_costs, 0.0)[members].sum(axis=1) - weights, 0.0)
    live = pool.past.members[pool.ids - pool.forgotten.edges]
    members, weights = np.concatenate([live, members]), np.append(pool.weights, weights)
    order, patience = np.lexsort(members.T[::-1]), np.append(pool.past.patience, patience)
    patience[pool.rows] = pool.patience
    if setting.deadline_kind == "hidden":
        patience[pool.rows] = rng.integers(pool.time + 1 - pool.vertices, setting.d + 1)
    features = np.concatenate([pool.past.features, draft.features[arrived - first :]])
    vertices = solo_costs if setting.has_solo_costs else None, patience, features
    arrays = members[order], weights[order], *vertices
    return trusted_instance(
        setting.objective, n, setting.d, *arrays, feature_kind=setting.feature_kind
    )
