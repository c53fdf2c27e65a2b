"""The paper's policy, played beside ours in a shadow pool of its own, on the same arrivals."""

import numpy as np

from baselines.batching import Batching, BatchingExact
from baselines.risk_threshold import RiskThreshold, RiskThresholdAgnostic
from baselines.sidelines import proposal
from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.derived import pool_of
from hypermatch_env.engine.pool import Pool, Setting
from hypermatch_env.policy import Policy


def safe_policy(setting: Setting) -> Policy:
    """The paper's policy with the best guarantee for a setting."""
    if setting.objective == "max" or setting.k != 2:
        return BatchingExact()
    return RiskThresholdAgnostic() if setting.deadline_kind == "hidden" else RiskThreshold()


class Expert:
    """One episode of a policy that sees what a real pool has revealed, and nothing else.

    Where deadlines are hidden, a vertex that only the shadow holds is taken to wait `d` steps.

    Attributes:
        vertices: Those that it may yet serve, after this time's commits.
        gain: Its total gain so far.
        cost: Under min, the weights and solo costs that it has paid, or is bound to.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy, self._due = policy, 0
        self.vertices: Ints = np.empty(0, np.int32)
        self.gain = self.cost = 0.0
        self._ids: Ints = np.empty(0, np.int64)
        self._arrived = self._revealed = 0

    def play(self, real: Pool, departed: Ints) -> Ints:
        """Make this time's moves, after those seen to leave have. Returns the edges' `ids`."""
        past, chosen = real.past, np.empty(0, np.int64)
        arrivals = np.arange(self._arrived, len(past.patience), dtype=np.int32)
        vertices, self._arrived = np.concatenate([self.vertices, arrivals]), len(past.patience)
        left = vertices + past.patience[vertices] - (real.time + 1)
        staying = left >= 0
        if len(departed):
            staying &= ~np.isin(vertices, departed)
        alone = ~staying | (left == 0)
        if real.time >= self._due and (self._policy.decisions == "any" or alone.any()):
            ids = np.concatenate([self._ids, np.arange(self._revealed, len(past.gains))])
            shadow = pool_of(real, vertices[staying], ids)
            self._ids, self._revealed = shadow.ids, len(past.gains)
            chosen, self._due = proposal(self._policy, shadow)
        if len(chosen):
            unmatched = ~np.isin(vertices, past.members[chosen])
            vertices, alone = vertices[unmatched], alone[unmatched]
            self.gain += past.gains[chosen].sum()
            self.cost += past.weights[chosen].sum()
        if isinstance(self._policy, Batching) and self._policy.ends_batch(real):
            alone[:] = True
        self.cost += past.solo_costs[vertices[alone]].sum()
        self.vertices = vertices[~alone]
        return chosen
