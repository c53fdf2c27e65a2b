"""A policy's action in an environment's present state."""

import copy
import warnings
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.step import PLAYING
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.instance import vertex_tuples
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.observer import Observer
from hypermatch_env.teaching.promises import Promises


class Teacher:
    """Labels states with a policy's actions, whether or not the learner takes them.

    It notices new episodes by itself, and every label is a legal action. A learner that follows all
    the labels gets the policy's own objective, also under `decisions="deadline"`, where a commit
    that the policy makes early is labelled when it falls due.

    Args:
        policy: A name, a training run's folder or a `Policy`.
        seed: For the policy's random draws.

    >>> from hypermatch_env import HyperMatchEnv
    >>> env = HyperMatchEnv("fork", decisions="deadline")
    >>> _ = env.reset(seed=0)
    >>> Teacher("greedy").action(env)
    1
    """

    def __init__(self, policy: Any, seed: int | None = None) -> None:
        self._policy = make_policy(policy)
        if isinstance(self._policy, Observer):
            raise HyperMatchError("this policy acts on observations: call it on them yourself")
        self._rng = np.random.default_rng(seed and whole_number("seed", seed, least=0))
        self._labellers: WeakKeyDictionary[Batch, dict[int, _Labeller]] = WeakKeyDictionary()

    def action(self, env: Any) -> Any:
        """An `int` for a single environment, and an array for a vector one. 0 where one has ended.

        The environment may be wrapped, or be Stable-Baselines3's, but must run in this process.
        """
        base: Any = getattr(env, "unwrapped", None)
        if hasattr(base, "envs"):
            return np.array([self.action(single) for single in base.envs], np.int64)
        base = base.env.unwrapped if hasattr(base, "env") else base  # our adapter
        if not isinstance(batch := getattr(base, "_batch", None), Batch):
            raise HyperMatchError(f"{brief(env)} is not a HyperMatch environment in this process")
        if not batch.begun.all():
            raise HyperMatchError("reset the environment first")
        labels = [self._label(batch, index) for index in range(batch.count)]
        return np.array(labels, np.int64) if hasattr(base, "num_envs") else labels[0]

    def __getstate__(self) -> dict[str, Any]:
        """A copy catches up with the episodes from their beginnings."""
        return {"_policy": self._policy, "_rng": self._rng}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _labellers=WeakKeyDictionary())

    def _label(self, batch: Batch, env: int) -> int:
        if batch.episodes["status"][env] != PLAYING:
            return 0
        labellers = self._labellers.setdefault(batch, {})
        if env not in labellers:
            labellers[env] = _Labeller(copy.deepcopy(self._policy))
        return labellers[env].label(batch, env, self._rng)


class _Labeller:
    """Labels the states of one environment."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._episode, self._witnessed = policy, 0, 0

    def label(self, batch: Batch, env: int, rng: np.random.Generator) -> int:
        if self._episode != batch.begun[env]:
            self._begin(batch, env, rng)
        games, pool = batch.games, batch.pool(env)
        commits = games.commits[env, self._witnessed : games.clock["committed"][env]]
        edges = vertex_tuples(games.members[env, commits["edge"]])
        for edge, time in zip(edges, commits["time"].tolist(), strict=True):
            self._promises.witness(edge, time)
        self._witnessed += len(commits)
        self._promises.advance(pool.time)
        actions = {edge: row for row, edge in enumerate(pool.ids.tolist(), 1)}
        promised = (actions.get(promise.id, 0) for promise in self._promises.open.values())
        return next((action for action in promised if action and batch.masks[env, action]), 0)

    def _begin(self, batch: Batch, env: int, rng: np.random.Generator) -> None:
        policy, instance, hide = self._policy, batch.instance(env), batch.hide_patience
        policy.check(setting := Setting.of(instance))
        try:
            policy.check(as_seen(setting, hide and not instance.has_full_patience))
        except MisfitError as error:
            warnings.warn(f"under hide_patience the teacher plays poorly: {error}", stacklevel=2)
        policy.reset(as_seen(setting, hide or policy.hide_patience), rng)
        self._promises = Promises(policy, instance, hide, batch.options["decisions"] == "deadline")
        self._episode, self._witnessed = int(batch.begun[env]), 0
