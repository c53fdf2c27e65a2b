"""From the network's output to an action: by soft values, or on wide windows by a matching."""

import math
from typing import NamedTuple

from agents.market import is_narrow
from agents.network import Output
from baselines.partition import Diagram, soft_values
from baselines.reopt import due_edges
from baselines.soft import what_is_left
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import Pool

TEMPERATURE = 0.4
"""In units, where the pool's mean warmth is 0."""


class Choices(NamedTuple):
    """Waiting and then each offered edge, with what they leave and their values in units."""

    offered: Ints
    counted: Ints
    diagram: Diagram
    values: Floats

    @property
    def action(self) -> int:
        """That of the best value."""
        best = self.values.argmax()
        return int(self.offered[best - 1]) + 1 if best else 0


def on_offer(pool: Pool) -> Ints:
    """The edges that may be worth committing now: where deadlines are seen, only urgent ones."""
    return ((pool.gains > 0) & (pool.urgent | _is_hidden(pool))).nonzero()[0]


def weigh(pool: Pool, output: Output) -> Choices:
    """An action's value is its own gain, and the soft value of the pool that it leaves."""
    offered, temperature = on_offer(pool), TEMPERATURE * math.exp(output.warmth.mean())
    scores = output.gains.astype(float) / temperature
    counted, diagram = what_is_left(pool, offered, scores)
    values = temperature * soft_values(diagram, scores[counted])[diagram.roots]
    values[1:] += output.gains[offered] + output.premiums[offered]
    return Choices(offered, counted, diagram, values)


def plan(pool: Pool, output: Output) -> int:
    """The action."""
    if is_narrow(pool.setting.n, pool.setting.d):
        return weigh(pool, output).action
    return plan_widely(pool, output)


def plan_widely(pool: Pool, output: Output, steps: int = 1) -> Plan:
    """Match the pool at the network's gains, and commit what falls due in so many steps."""
    due = _is_hidden(pool) | (pool.total((pool.time_left < steps).astype(float)) > 0)
    return Plan(due_edges(pool, output.gains * (pool.gains > 0), due), pool.time + steps)


def _is_hidden(pool: Pool) -> bool:
    return pool.setting.deadline_kind == "hidden"
