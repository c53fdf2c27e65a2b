"""Randomized-Batching (Algorithm 1), with each of the paper's batch solvers."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from baselines.planner import releases_besides
from baselines.solvers import depth_k, greedy, weighted_greedy
from hypermatch_env import MisfitError, Planner, Policy, Pool, Setting
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import NO_EDGES
from hypermatch_env.offline.assumptions import Assumptions
from hypermatch_env.offline.packing import pack, pack_quickly
from hypermatch_env.policy import Remark, set_by_reset

_LARGE_BATCH = 64  # On more vertices, `batching-exact` samples shifts and limits its solver.
_SAMPLED_SHIFTS = 5
_SECONDS_PER_BATCH = 10.0
_LIMITED = "its solver was limited on some batches"


class BatchEdges(NamedTuple):
    """The live edges within a batch, with its vertices numbered from 0."""

    members: Members
    weights: Floats
    gains: Floats
    solo_costs: Floats
    setting: Setting


@dataclass
class Batching(Planner):
    """Cut the arrivals into batches of `d` at a random shift, and solve each when it is complete.

    With shift z, vertex i is in batch (i - z) // d. Batches are disjoint, as in the paper's proofs;
    its printed algorithm lets the last one overlap. A fixed `shift` has no guarantee.
    """

    shift: int | None = None

    decisions = "any"
    learns = False
    _shift = set_by_reset()

    def __post_init__(self) -> None:
        if self.shift is not None:
            whole_number("shift", self.shift, least=0)

    @abstractmethod
    def solve(self, batch: BatchEdges) -> Ints:
        """The rows of a matching. Under max, it must weigh no less than the heaviest edge."""

    def approximation(self, setting: Setting) -> float:
        """The factor that the solver adds to the competitive ratio."""
        return 1.0

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.shift is not None and self.shift >= setting.d:
            raise MisfitError(f"shift={self.shift} must be below d={setting.d}")

    def check_live(self, setting: Setting, has_d: bool) -> None:
        if not has_d:
            raise MisfitError("batching needs the number of arrivals in a batch: give `d=`")

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        super().reset(setting, rng)
        self._shift = int(rng.integers(setting.d)) if self.shift is None else self.shift

    def plan(self, pool: Pool) -> Ints:
        if not (self.ends_batch(pool) and len(pool.ids)):
            return NO_EDGES
        first, _ = self._batch_of(pool.time, pool.setting)
        start = int(pool.members[:, 0].searchsorted(first))  # Edges are in tuple order.
        members = np.maximum(pool.members[start:] - first, -1)
        solo_costs = pool.past.solo_costs[first - pool.forgotten.vertices :]
        batch = BatchEdges(
            members, pool.weights[start:], pool.gains[start:], solo_costs, pool.setting
        )
        chosen = start + self.solve(batch)
        return np.append(chosen, releases_besides(pool, chosen))

    def ends_batch(self, pool: Pool) -> bool:
        """Whether a batch is solved now. The vertices that it leaves over are never served."""
        return pool.time == self._batch_of(pool.time, pool.setting)[1]

    def next_time(self, pool: Pool) -> int:
        if not pool.to_come:
            return pool.time + pool.setting.d
        return self._batch_of(pool.time + 1, pool.setting)[1]

    def mixture(self, setting: Setting, rng: np.random.Generator) -> Sequence[tuple[float, Policy]]:
        if self.shift is not None:
            return ()
        distinct = min(setting.d, setting.n)  # A shift of n or more cuts nothing, like 0.
        counts = [1 + setting.d - distinct] + [1] * (distinct - 1)
        return [(count / setting.d, replace(self, shift=z)) for z, count in enumerate(counts)]

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        """Under max, some shift ends a batch at each arrival, and earns its heaviest new edge."""
        if self.shift is not None:
            return None
        if setting.objective == "max":
            return self.approximation(setting) / setting.d
        is_proved = holds.ride_like and holds.full_patience
        return self.approximation(setting) * (2 - 1 / setting.d) if is_proved else None

    def _batch_of(self, vertex: int, setting: Setting) -> tuple[int, int]:
        """The first and the last vertex of a vertex's batch."""
        first = vertex - (vertex - self._shift) % setting.d
        return max(first, 0), min(first + setting.d, setting.n) - 1


@dataclass
class BatchingExact(Batching):
    """Randomized-Batching with an exact solver: 1/d under max, 2 - 1/d under min.

    `shifts` is the number of evenly spaced shifts that scoring averages: by default all, or 5 on
    large batches. On small ones all are cheap, so asking for fewer voids the guarantee.
    """

    shifts: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shifts is not None:
            whole_number("shifts", self.shifts, least=1)

    def solve(self, batch: BatchEdges) -> Ints:
        if len(batch.solo_costs) > _LARGE_BATCH:
            packing = pack_quickly(batch.members, batch.gains)
        else:
            packing = pack(batch.members, batch.gains, _SECONDS_PER_BATCH)
        if packing.optimal:
            return packing.chosen
        is_max = batch.setting.objective == "max"
        self.caveats = self.caveats | {Remark(_LIMITED) if is_max else _LIMITED}
        if not is_max:
            return packing.chosen
        heaviest_first = greedy(batch.members, batch.weights, len(batch.solo_costs))
        return max(packing.chosen, heaviest_first, key=lambda rows: batch.weights[rows].sum())

    def mixture(self, setting: Setting, rng: np.random.Generator) -> Sequence[tuple[float, Policy]]:
        d = setting.d
        is_large = min(d, setting.n) > _LARGE_BATCH
        count = self.shifts or (_SAMPLED_SHIFTS if is_large else d)
        if self.shift is not None or count >= d:
            return super().mixture(setting, rng)
        note = f"it averages {count} sampled shifts, not all"
        self.caveats = frozenset({Remark(note) if is_large else note})
        shifts = (np.arange(count) * d // count + rng.integers(d)) % d
        return [(1 / count, replace(self, shift=z)) for z in shifts.tolist()]


class BatchingGreedy(Batching):
    """Randomized-Batching with Greedy: 1/d under max, where Corollary 1 has 1/(kd)."""

    objectives = ("max",)

    def solve(self, batch: BatchEdges) -> Ints:
        return greedy(batch.members, batch.weights, len(batch.solo_costs))


class BatchingDepthK(Batching):
    """Randomized-Batching with Depth-k Greedy: 1/d under max, in polynomial time (Theorem 3)."""

    objectives = ("max",)

    def solve(self, batch: BatchEdges) -> Ints:
        return depth_k(batch.members, batch.weights, len(batch.solo_costs), batch.setting.k)


class BatchingWeightedGreedy(Batching):
    """Randomized-Batching with Weighted-Greedy: (2 - 1/d)(1 + ln k) under min (Theorem 6)."""

    objectives = ("min",)

    def solve(self, batch: BatchEdges) -> Ints:
        return weighted_greedy(batch.members, batch.weights, batch.solo_costs)

    def approximation(self, setting: Setting) -> float:
        return 1 + math.log(setting.k)
