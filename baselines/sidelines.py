"""Ask a policy what it would commit now, without committing it."""

import operator

import numpy as np

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.derived import after, pool_of
from hypermatch_env.engine.player import Plan, check_action
from hypermatch_env.engine.pool import Pool
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.policy import Policy


def proposal(policy: Policy, pool: Pool) -> tuple[Ints, int]:
    """The `ids` of the edges that it commits at this time, and when it next wants to be asked."""
    if policy.hide_patience:
        urgent, pool = pool.urgent.any(), pool_of(pool, pool.vertices, pool.ids, True)
    else:
        urgent = pool.urgent.any()
    chosen: list[int] = []
    while urgent or policy.decisions == "any":
        action = check_action(policy.act(pool), len(pool.ids))
        if isinstance(action, Plan):
            _check_plan(pool, action.edges)
            return np.append(chosen, pool.ids[action.edges]).astype(np.int64), action.until
        if not action:
            break
        chosen.append(pool.ids[operator.index(action) - 1])
        pool = after(pool, np.array([action - 1]))
        urgent = pool.urgent.any()
    return np.array(chosen, np.int64), pool.time + 1


def _check_plan(pool: Pool, edges: Ints) -> None:
    if len(edges):
        is_live = edges.min() >= 0 and edges.max() < len(pool.ids)
        if not is_live or np.bincount(pool.places[edges].ravel() + 1)[1:].max() > 1:
            raise HyperMatchError(f"the planned edges {edges.tolist()} are not live and disjoint")
