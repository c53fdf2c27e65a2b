"""From the network's output to a plan: by soft values, or on wide windows by a matching."""

import math

import numpy as np

from agents.network import Output
from baselines.partition import bits_of, pruned_diagram, soft_values
from baselines.reopt import due_edges
from baselines.soft import NARROW
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import Pool

TEMPERATURE = 0.25
"""In units, where the pool's mean warmth is 0."""

_NOBODY = np.empty(0, np.int64)


def is_narrow(n: int, d: int) -> bool:
    """Whether pools stay small enough for soft values."""
    return min(n, d) <= NARROW


def on_offer(pool: Pool) -> Ints:
    """The edges that may be worth committing now: where deadlines are seen, only urgent ones."""
    return ((pool.gains > 0) & (pool.urgent | _is_hidden(pool))).nonzero()[0]


def plan(pool: Pool, output: Output) -> Plan:
    """This time's commits."""
    if is_narrow(pool.setting.n, pool.setting.d):
        return plan_softly(pool, output)[0]
    return plan_widely(pool, output)


def soft_worth(pool: Pool, output: Output, sets: Ints) -> Floats:
    """What sets of vertices, as bits, are worth over their prices if they wait. It is in units."""
    temperature = TEMPERATURE * math.exp(output.warmth.mean())
    scores = output.gains.astype(float) / temperature
    counted, diagram = pruned_diagram(bits_of(pool.places), sets, scores)
    return temperature * soft_values(diagram, scores[counted])[diagram.roots]


def plan_softly(pool: Pool, output: Output, absent: Ints = _NOBODY) -> tuple[Plan, Floats]:
    """Commit the edge of the most gain plus `soft_worth` of what it leaves, until waiting is best.

    Also gives how much less that would come to without each of the `absent` sets of vertices.
    """
    offered, critical = on_offer(pool), np.flatnonzero(pool.time_left == 0)
    is_one_choice = len(critical) == 1 and not _is_hidden(pool)
    # For waiting and then each offered edge: who leaves, and the gain over their prices.
    leaving = np.append((1 << critical).sum(), bits_of(pool.places[offered]))
    gains = np.append(0.0, (output.gains - output.corrections)[offered])
    pools = (1 << len(pool.vertices)) - 1 - np.append(0, absent)
    totals, unsettled, commits = np.zeros(len(pools)), np.arange(len(pools)), []
    while len(unsettled):
        left = pools[unsettled, None] & ~leaving
        possible = left | leaving == pools[unsettled, None]
        possible[:, 0] = True
        worth = np.full(left.shape, -np.inf)
        worth[possible] = soft_worth(pool, output, left[possible])
        best = (gains + worth).argmax(axis=1)
        if unsettled[0] == 0 and best[0]:
            commits.append(offered[best[0] - 1])
        is_last = (best == 0) | is_one_choice
        totals[unsettled] += gains[best] + is_last * worth[np.arange(len(best)), best]
        pools[unsettled] &= ~leaving[best]
        unsettled = unsettled[~is_last]
    return Plan(np.array(commits), pool.time + 1), totals[0] - totals[1:]


def plan_widely(pool: Pool, output: Output, steps: int = 1) -> Plan:
    """Match the pool at the network's gains, and commit what falls due in so many steps."""
    due = _is_hidden(pool) | (pool.total((pool.time_left < steps).astype(float)) > 0)
    return Plan(due_edges(pool, output.gains * (pool.gains > 0), due), pool.time + steps)


def _is_hidden(pool: Pool) -> bool:
    return pool.setting.deadline_kind == "hidden"
