"""Give any policy a guarantee, by overruling it only when it falls too far behind an expert."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from baselines.batching import Batching
from baselines.experts import safe_policy
from hypermatch_env import MisfitError, Planner, Policy, Pool, Setting
from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import real_number
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.engine.setting import as_seen
from hypermatch_env.engine.shadow import Shadow, Turns, served, shown_to, time_left
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.offline.packing import pack
from hypermatch_env.policy import set_by_reset
from hypermatch_env.scoring.lookup import make_policy

_SLACKS = {"max": 0.5, "min": 0.1}


@dataclass
class Shielded(Planner):
    """Play `policy` while that keeps within `slack` of an expert, and else follow the expert.

    The expert is a policy with a guarantee, which plays the same arrivals in a pool of its own. A
    vertex's stake is the most gain that an edge can lose by going without it: `cap` if that is
    given, and else its solo cost. The shield owes the stakes of the vertices that it has used and
    the expert has not. Following the expert earns the expert's gain, less what that takes off the
    debt, so it keeps `_is_safe` true.
    """

    slack: float | None = None
    cap: float | None = None
    policy: Any = "adaptive"

    decisions = "any"
    has_shadow = True
    _expert = set_by_reset()
    _safe = cast(Policy | None, None)  # A mixture sets this to the expert with its shift fixed.

    def __post_init__(self) -> None:
        for name in ("slack", "cap"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name))
        self.policy = make_policy(self.policy)

    def check(self, setting: Setting) -> None:
        self.policy.check(setting)
        if self.cap is None and not setting.has_solo_costs:
            raise MisfitError("without solo costs it needs `cap`, the most that an edge can gain")
        if setting.objective == "max" and self._slack(setting) > 1:
            raise MisfitError(f"under max, `slack` must be at most 1, not {self.slack}")

    def check_live(self, setting: Setting, has_d: bool) -> None:
        for policy in (self.policy, safe_policy(setting)):
            policy.check_live(setting, has_d)

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._playing = copy.copy(self._safe) or safe_policy(setting)
        for policy in (self._playing, self.policy):
            policy.reset(as_seen(setting, policy.hide_patience), rng)
        self._expert, self._turns, self._moment = Shadow(self._playing), Turns(self.policy), -1
        self._expert_gain = self._expert_cost = 0.0  # The cost includes its solo services.
        self._gain = self._pending = 0.0  # These are its own gains before this moment and at it.

    def plan(self, pool: Pool) -> Ints:
        if self._moment != pool.moment:
            self._moment, self._gain = pool.moment, self._gain + self._pending
            self._play_expert(pool)
        wanted = self._turns.take(pool)
        edges = np.flatnonzero(np.isin(pool.ids, wanted)) if len(wanted) else NO_EDGES
        if not self._is_safe(pool, edges):
            edges = self._follow(pool)
        self._pending = pool.gains[edges].sum()
        return edges

    def wake_at(self, pool: Pool) -> float | None:
        return self._turns.wake

    def recall(self, pool: Pool) -> None:
        self._expert.advance(pool)  # Those who ended before the restart are in neither's account.
        self.policy.recall(shown_to(self.policy, pool))

    def mixture(self, setting: Setting, rng: np.random.Generator) -> Sequence[tuple[float, Policy]]:
        """A shield for each of the expert's shifts, starting from a random one."""
        if self._safe is not None:
            return ()
        safe, parts = safe_policy(setting), []
        for weight, fixed in safe.mixture(setting, rng):
            part = Shielded(self.slack, self.cap, self.policy)
            part._safe = fixed
            parts.append((weight, part))
        self.caveats, first = safe.caveats, rng.integers(max(len(parts), 1))
        return parts[first:] + parts[:first]

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        safe = safe_policy(setting).guarantee(setting, holds)
        staked = holds.solo_stakes if self.cap is None else holds.largest_gain <= self.cap
        if safe is None or not staked:
            return None
        return safe * (1 + (1 if setting.objective == "min" else -1) * self._slack(setting))

    def _slack(self, setting: Setting) -> float:
        return _SLACKS[setting.objective] if self.slack is None else self.slack

    def _play_expert(self, pool: Pool) -> None:
        """Make the expert's moves, and keep in its pool only those that it may yet serve.

        Where deadlines are hidden, a vertex that only the expert holds is taken to wait `d` steps.
        """
        expert = self._expert
        left = expert.advance(pool)
        self._expert_edges = pool.lookup(expert.play(pool))
        alone = time_left(pool, expert.vertices) == 0
        alone |= isinstance(self._playing, Batching) and self._playing.ends_batch(pool)
        left, expert.vertices = np.append(left, expert.vertices[alone]), expert.vertices[~alone]
        self._expert_gain += self._expert_edges.gains.sum()
        self._expert_cost += self._expert_edges.weights.sum()
        self._expert_cost += pool.past.solo_costs[left - pool.forgotten.vertices].sum()
        self.caveats = self.caveats | self._playing.caveats

    def _is_safe(self, pool: Pool, edges: Ints) -> bool:
        """Whether, after these commits, always following the expert would keep within the slack."""
        slack, first = self._slack(pool.setting), pool.forgotten.vertices
        kept = set((pool.vertices[~served(pool, edges)] if len(edges) else pool.vertices).tolist())
        spent = [vertex - first for vertex in self._expert.vertices.tolist() if vertex not in kept]
        owed = pool.past.solo_costs[spent].sum() if self.cap is None else self.cap * len(spent)
        gain = self._gain + pool.gains[edges].sum()
        if pool.setting.objective == "max":
            return gain >= (1 - slack) * (self._expert_gain + owed)
        return self._expert_gain - gain + owed <= slack * self._expert_cost

    def _follow(self, pool: Pool) -> Ints:
        """For each edge that the expert commits now, the best matching of its waiting members."""
        chosen = [NO_EDGES]
        for members in self._expert_edges.members:
            rows = np.flatnonzero((np.isin(pool.members, members) | (pool.members < 0)).all(axis=1))
            chosen.append(rows[pack(pool.members[rows], pool.gains[rows]).chosen])
        return np.concatenate(chosen)
