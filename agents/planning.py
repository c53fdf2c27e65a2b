"""From the network's output to a plan, or to a randomised agent's logits."""

import math
from typing import Any

import numpy as np

from agents.network import Output
from baselines.reopt import replan
from baselines.soft import NARROW, plan_softly
from hypermatch_env import Pool
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.engine.player import NO_EDGES, Plan

TEMPERATURE = 0.25
"""In units of weight, where the pool's mean `log_temperatures` is 0."""
SHARPNESS = 3.0
"""An edge's logit is its gain as the network corrects it, times this. Waiting's is 0."""


def is_narrow(n: int, d: int) -> bool:
    """Whether pools stay small enough for soft values."""
    return min(n, d) <= NARROW


def on_offer(pool: Pool) -> Ints:
    """The edges that may be worth committing now: where deadlines are seen, only urgent ones."""
    return ((pool.gains > 0) & (pool.urgent | _is_hidden(pool))).nonzero()[0]


def soft_terms(output: Output) -> tuple[Floats, float]:
    """The gains and the temperature of a pool's soft values."""
    return output.gains.astype(float), TEMPERATURE * math.exp(output.log_temperatures.mean())


def narrow_plan(pool: Pool, output: Output, absent: Ints = NO_EDGES) -> tuple[Plan, Floats]:
    """This time's commits by `plan_softly`, and what they lose without each `absent` set."""
    offered, once = on_offer(pool), (pool.time_left == 0).sum() == 1 and not _is_hidden(pool)
    terms = (output.gains - output.corrections)[offered], *soft_terms(output)
    commits, losses = plan_softly(pool, offered, *terms, once=bool(once), absent=absent)
    return Plan(np.array(commits), pool.time + 1), losses


def wide_plan(pool: Pool, output: Output, steps: int = 1) -> Plan:
    """Match the pool at the network's gains, and commit what falls due in so many steps."""
    due = _is_hidden(pool) | (pool.total((pool.time_left < steps).astype(float)) > 0)
    return Plan(replan(pool, output.gains * (pool.gains > 0), due), pool.time + steps)


def logits_of(gains: Any) -> Floats:
    """The logits of waiting, and then of each edge."""
    return np.append(0.0, SHARPNESS * gains)


def _is_hidden(pool: Pool) -> bool:
    return pool.setting.deadline_kind == "hidden"
