"""Play a function of a batch of observations on many instances at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.game import Episode
from hypermatch_env.engine.player import DECISIONS, check_decisions
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.observation import Observation
from hypermatch_env.environment.step import HIDDEN_EDGES, INVALID_ACTIONS, LOOK
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.scenarios.sources import Part
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.observer import Observer, Wrap
from hypermatch_env.scoring.playing import Played

_AT_DEADLINES = "it was asked only at deadlines"
_AT_EVERY_STEP = "it was asked at every step, as deadlines are hidden or delay loses something"
_MOST_ROWS, _MOST_CELLS = 256, 1 << 22  # A batch has at most so many instances, and numbers.


def fewest_decisions(deadline_kind: str, delay_matters: bool) -> str:
    """The environment's `decisions`: "deadline" where it allows that, and otherwise "any"."""
    try:
        check_decisions("deadline", deadline_kind, delay_matters)
    except MisfitError:
        return "any"
    return "deadline"


class Batched(Observer):
    """A policy made of a function from a vector environment's observations to an action for each.

    `evaluate` and `benchmark` play it on many instances at once. A row's action must depend on that
    row alone: rows drop out as their episodes end, and elsewhere it is shown a batch of one.

    Args:
        act: The function. It may return a NumPy array, a tensor or a list.
        decisions: As in the environment, but "deadline" holds only for the instances that allow it.

    >>> from hypermatch_env import evaluate
    >>> first_edge = Batched(lambda observations: observations["action_mask"][:, 1])
    >>> evaluate("fork", first_edge).summary[0].worst_ratio
    1.5
    """

    def __init__(self, act: Callable[[Any], Any], decisions: str = "any") -> None:
        if not callable(act):
            raise HyperMatchError(f"Batched takes a function of the observations, not {brief(act)}")
        super().__init__(act)
        self.__name__ = getattr(act, "__name__", type(act).__name__).replace("<lambda>", "Batched")
        self._declared = self._wanted = one_of("`decisions`", decisions, DECISIONS)

    def fit(
        self, parts: Sequence[Part], env_options: Mapping[str, Any], wrap: Wrap | None = None
    ) -> None:
        """Size the environments for these sources. Its `decisions` is then set by each instance."""
        self._wanted = env_options.get("decisions", self._declared)
        if self._declared == "deadline" != self._wanted:
            raise HyperMatchError(
                "the policy declares decisions='deadline', but `env_options` has decisions='any': "
                "leave out one of them"
            )
        super().fit(parts, {**env_options, "decisions": "any"}, wrap)

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"decisions": self._wanted}

    def decisions_on(self, deadline_kind: str, delay_matters: bool) -> str:
        if self._wanted == "any" or self.hide_patience:
            return "any"
        return fewest_decisions(deadline_kind, delay_matters)

    def remarks_on(self, instance: Instance) -> frozenset[str]:
        if self._wanted == "any":
            return frozenset()
        got = self.decisions_on(instance.deadline_kind, instance.delay_matters)
        return frozenset({_AT_DEADLINES if got == "deadline" else _AT_EVERY_STEP})

    def chooser(self, env: Any = None) -> Callable[[Any], Any]:
        """The function from one observation to its action, which asks about a batch of one."""

        def choose(observation: Any) -> Any:
            if not isinstance(observation, Mapping):  # A wrapper has flattened it.
                return self._actions(np.asarray(observation)[None], 1)[0]
            return self._actions({key: x[None] for key, x in observation.items()}, 1)[0]

        return choose

    def most_rows(self, instance: Instance) -> int:
        """How many instances of this size a batch may hold, so that its memory is bounded."""
        assert self._shape is not None
        _, d, k, width, max_edges, _ = self._shape
        cells = max_edges * (k + 3) + (d + instance.n) * (width + 6) + instance.members.size
        return min(_MOST_ROWS, _MOST_CELLS // cells)

    def play_together(self, instances: Sequence[Instance]) -> list[Played]:
        """Play an episode on each instance. What the function raises becomes a `PolicyError`."""
        count, step = len(instances), 0
        with blamed(lambda: f"at step {step} of a batch of {count}", lambda: step):
            batch = Batch(count, 1, **self.options_on(instances[0]))
            for env in np.argsort([-x.members.size for x in instances]).tolist():
                batch.restart(env, instances[env])  # The largest comes first, to allocate once.
            actions, overflowed = np.zeros(count, np.int64), np.zeros(count, bool)
            while True:
                batch.step(actions, out := batch.blank())
                if not len(playing := np.flatnonzero(~out.terminated)):
                    break
                overflowed |= out.counts[HIDDEN_EDGES] > 0
                arrays = out.observation._asdict().items()
                observations: Observation = {key: x[playing] for key, x in arrays if x.size}
                actions = np.full(count, LOOK, np.int64)
                actions[playing] = self._actions(observations, len(playing))
                if batch.strict:
                    batch.check(actions)
                step += 1
        values, masked = batch.games.clock["value"].tolist(), out.counts[INVALID_ACTIONS].tolist()
        return [
            Played(_Row(batch, env), values[env], masked[env], bool(overflowed[env]))
            for env in range(count)
        ]

    def _actions(self, observations: Any, count: int) -> Ints:
        """Ask the function, and check that it gives an action for each of `count` observations."""
        assert self._shape is not None
        given = self.function(observations)
        if isinstance(given, tuple) and not all(map(np.isscalar, given)):
            raise HyperMatchError(f"it must return only the actions, not a tuple of {len(given)}")
        actions = np.asarray(given.cpu() if hasattr(given, "cpu") else given)
        if actions.shape != (count,) or actions.dtype.kind not in "iub":
            raise HyperMatchError(
                f"it must return a whole number for each of the {count} observations, not "
                f"{actions.dtype} of shape {actions.shape}"
            )
        if (outside := (actions < 0) | (actions > self._shape.max_edges)).any():
            wrong = actions[outside.argmax()]
            raise HyperMatchError(f"the action {wrong} is not from 0 to {self._shape.max_edges}")
        return actions.astype(np.int64)


class _Row(NamedTuple):
    """One environment of a batch."""

    batch: Batch
    env: int

    @property
    def episode(self) -> Episode:
        """The record of its episode."""
        return self.batch.episode(self.env)
