"""The base classes of policies."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Ints
from hypermatch_env.engine.player import Plan
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.offline.assumptions import Assumptions


class Remark(str):
    """A caveat that does not void the guarantee."""


class Policy(ABC):
    """An online rule. Only `act` is required.

    >>> class First(Policy):
    ...     def act(self, pool):
    ...         return 1 if len(pool.gains) else 0
    """

    objectives: tuple[str, ...] = ("max", "min")
    """The objectives that the policy is defined for."""
    largest_k: int | None = None
    """The largest `k` that the policy is defined for, if there is a limit."""
    decisions: str = "any"
    """With "deadline", `act` is called only when a live edge is urgent, which is faster."""
    hide_patience: bool = False
    """Whether the pool is shown as if every vertex waited `d` steps."""
    caveats: frozenset[str] = frozenset()
    """Notes on how the rule was approximated. Any but a `Remark` voids the guarantee."""
    has_shadow: bool = False
    """Whether it runs shadow play, so that a dispatcher asks it at served requests' deadlines."""
    learns: bool = True
    """Whether it reads edges that are not live. If not, a dispatcher spends nothing on those."""

    @abstractmethod
    def act(self, pool: Pool) -> int:
        """Return 0 to wait, or `j + 1` to commit the live edge at index `j`."""

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:  # noqa: B027
        """Begin an episode. Draw all randomness from `rng`: the evaluator then averages over it."""

    def wake_at(self, pool: Pool) -> float | None:
        """The moment after `pool.now` at which to be asked again, if no other occasion comes first.

        It is called each time that the policy waits, and holds only as long as somebody waits.
        """
        return None

    def recall(self, pool: Pool) -> None:  # noqa: B027
        """Learn from a pool of before a restart. A dispatcher shows one for each recent arrival."""

    def check(self, setting: Setting) -> None:
        """Raise `MisfitError`, saying why, if the policy is not defined for a setting."""
        if setting.objective not in self.objectives:
            raise MisfitError(f"it is for {self.objectives[0]}, not {setting.objective}")
        if self.largest_k is not None and setting.k > self.largest_k:
            raise MisfitError(f"it is for k={self.largest_k}, not k={setting.k}")
        hides = self.hide_patience and not setting.full_patience
        if self.decisions == "deadline" and (hides or setting.deadline_kind == "hidden"):
            raise MisfitError("it acts only at deadlines, and they are hidden")

    def check_live(self, setting: Setting, has_d: bool) -> None:  # noqa: B027
        """Raise `MisfitError` if it cannot run in a dispatcher, which was given `d` or not."""

    def suits(self, setting: Setting) -> bool:
        """Whether, as a shipped policy that fits, it is in the default table for this setting."""
        return True

    def mixture(
        self, setting: Setting, rng: np.random.Generator
    ) -> Sequence[tuple[float, "Policy"]]:
        """List (probability, policy) pairs that this policy is a mixture of; none if unknown."""
        return ()

    def guarantee(self, setting: Setting, holds: Assumptions) -> float | None:
        """The competitive ratio proved for this setting and these assumptions, if any."""
        return None


class Planner(Policy):
    """A policy that chooses all of a time's commits at once. By default it plans at deadlines."""

    decisions = "deadline"
    _planned_at = -1  # the moment of the last plan
    _planned: Ints  # the ids of its edges
    _planned_for: Ints  # the vertices that were in the pool then

    @abstractmethod
    def plan(self, pool: Pool) -> Ints:
        """The indices of the disjoint live edges to commit now."""

    def next_time(self, pool: Pool) -> int:
        """The earliest time at which there may be more to do, unless `wake_at` comes first."""
        return pool.time + 1

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        """Forget the last plan."""
        self._planned_at = -1

    def act(self, pool: Pool) -> int:
        """Go on with this moment's plan, or make a new one if other moves were made."""
        if self._planned_at == pool.moment and self._was_followed(pool):
            edges = np.flatnonzero(np.isin(pool.ids, self._planned))
        else:
            edges = np.asarray(self.plan(pool), np.int64)
            self._planned_at, self._planned = pool.moment, pool.ids[edges]
            self._planned_for = pool.vertices
        return Plan(edges, self.next_time(pool))

    def _was_followed(self, pool: Pool) -> bool:
        """Whether the vertices gone since the plan are exactly those of some planned edges."""
        served = pool.lookup(np.setdiff1d(self._planned, pool.ids)).members
        gone = np.setdiff1d(self._planned_for, pool.vertices)
        return np.array_equal(np.sort(served[served >= 0]), gone)


class Lottery(Policy):
    """A policy that states each action's probability, so that its expectation can be exact."""

    most_moves: float = 1_000
    """Where its choices can lead to more moves than this, its expectation is sampled."""

    @abstractmethod
    def chances(self, pool: Pool, memory: Any) -> tuple[dict[int, float], Hashable]:
        """Each action's probability, and the memory for the next decision, which starts as None."""

    def reset(self, setting: Setting, rng: np.random.Generator) -> None:
        """Clear the memory of the previous episode."""
        self._rng = rng
        self._remembered: Hashable = None

    def act(self, pool: Pool) -> int:
        """Draw an action."""
        chances, self._remembered = self.chances(pool, self._remembered)
        if len(chances) == 1:
            return next(iter(chances))
        return int(self._rng.choice(list(chances), p=list(chances.values())))


def set_by_reset() -> Any:
    """Declare an attribute that `reset` sets, so that using it earlier gives a clear error."""
    return _Unset()


class _Unset:
    def __get__(self, policy: Policy | None, kind: type) -> Any:
        if policy is None:
            return self
        raise HyperMatchError(
            f"{kind.__name__} must be reset before it acts: call reset(pool.setting, rng) as each "
            "episode begins, or let a Teacher do that"
        )
