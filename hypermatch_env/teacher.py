"""Policies as teachers, for imitation and DAgger: a policy's action in a learner's state.

The policy plays the learner's episode as a shadow. What it commits is *promised*: the learner is
told to commit it as soon as that is legal. Where the learner does otherwise, the promise is taken
back, and the policy goes on from there.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np

from hypermatch_env.base.edges import vertex_tuples
from hypermatch_env.base.validation import whole_number
from hypermatch_env.engine.player import NO_EDGES, Player
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.engine.shadow import Shadow
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.step import PLAYING
from hypermatch_env.errors import HyperMatchError, MisfitError, brief
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.lookup import make_policy
from hypermatch_env.scoring.observer import Observer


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
        self._followers: WeakKeyDictionary[Batch, dict[int, _Follower]] = WeakKeyDictionary()

    def action(self, env: Any) -> Any:
        """Label each environment's state: an `int`, or an array for a vector one; 0 if ended.

        The environment may be wrapped, or be Stable-Baselines3's, but must run in this process.
        """
        base: Any = getattr(env, "unwrapped", None)
        if hasattr(base, "envs"):
            return np.array([self.action(single) for single in base.envs], np.int64)
        base = base.env.unwrapped if hasattr(base, "env") else base  # as in our SB3 adapter
        if not isinstance(batch := getattr(base, "_batch", None), Batch):
            raise HyperMatchError(f"{brief(env)} is not a HyperMatch environment in this process")
        if not batch.begun.all():
            raise HyperMatchError("reset the environment first")
        labels = [self._label(batch, index) for index in range(batch.count)]
        return np.array(labels, np.int64) if hasattr(base, "num_envs") else labels[0]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the followers. A copy replays the episodes from their beginnings."""
        return {"_policy": self._policy, "_rng": self._rng}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _followers=WeakKeyDictionary())

    def _label(self, batch: Batch, env: int) -> int:
        if batch.episodes["status"][env] != PLAYING:
            return 0
        followers = self._followers.setdefault(batch, {})
        if env not in followers or followers[env].episode != batch.begun[env]:
            policy = followers[env].policy if env in followers else copy.deepcopy(self._policy)
            followers[env] = _Follower(policy, batch, env, self._rng)
        return followers[env].label(batch, env)


class _Promise(NamedTuple):
    """An edge that the policy has committed and the learner has not."""

    id: int  # the edge's number, as in `Pool.ids`
    moment: int  # when the policy committed it
    due: int  # the last time at which it is live


class _Follower:
    """Keeps a policy's shadow play up with one episode of the learner's.

    The learner's pool may skip times, so the shadow follows a pool in which nobody is served.
    """

    def __init__(self, policy: Policy, batch: Batch, env: int, rng: np.random.Generator) -> None:
        instance, hide = batch.instance(env), batch.hide_patience
        policy.check(setting := Setting.of(instance))
        try:
            policy.check(as_seen(setting, hide and not instance.has_full_patience))
        except MisfitError as error:
            warnings.warn(f"under hide_patience the teacher plays poorly: {error}", stacklevel=2)
        policy.reset(as_seen(setting, hide or policy.hide_patience), rng)
        self.policy, self.episode = policy, int(batch.begun[env])
        self._only_when_due = batch.options["decisions"] == "deadline"
        self._shadow, self._player = Shadow(policy), Player(instance)
        self._everyone = cast(Pool, self._player.restart("any", hide))
        self._shadow.advance(self._everyone)
        self._promises: dict[tuple[int, ...], _Promise] = {}
        self._seen = 0  # the number of the learner's commits that have been taken in

    def label(self, batch: Batch, env: int) -> int:
        """Catch up with the learner, and return the first promise that is legal now, or 0."""
        games, pool = batch.games, batch.pool(env)
        commits = games.commits[env, self._seen : games.clock["committed"][env]]
        edges = vertex_tuples(games.members[env, commits["edge"]])
        for edge, moment in zip(edges, (commits["time"] + commits["stops"]).tolist(), strict=True):
            self._take_in(edge, moment)
        self._seen += len(commits)
        self._advance(pool.moment)
        actions = {edge: row for row, edge in enumerate(pool.ids.tolist(), 1)}
        promised = (actions.get(promise.id, 0) for promise in self._promises.values())
        return next((action for action in promised if action and batch.masks[env, action]), 0)

    def _take_in(self, edge: tuple[int, ...], moment: int) -> None:
        """Take in the learner's next commit, which either keeps a promise or may break some."""
        self._advance(moment)
        if self._promises.pop(edge, None) is None:
            self._take_back(lambda other, x: x.moment == moment or not set(edge).isdisjoint(other))
            self._shadow.overrule(edge)

    def _advance(self, moment: int) -> None:
        """Play on to the learner's moment, and make the policy's commits at that moment."""
        self._play()
        while self._everyone.moment < moment:
            self._take_back(lambda _, x: not self._only_when_due or x.due <= self._everyone.time)
            self._player.watch_only(self._shadow.vertices)
            self._everyone = cast(Pool, self._player.make(NO_EDGES, self._everyone.time + 1))
            self._shadow.advance(self._everyone)
            self._play()

    def _play(self) -> None:
        if len(ids := self._shadow.play(self._everyone)):
            edges = vertex_tuples(self._everyone.lookup(ids).members)
            for number, edge in zip(ids.tolist(), edges, strict=True):
                due = int(self._player.instance.deadlines[list(edge)].min())
                self._promises[edge] = _Promise(number, self._everyone.moment, due)

    def _take_back(self, is_broken: Callable[[tuple[int, ...], _Promise], bool]) -> None:
        for edge in [edge for edge, promise in self._promises.items() if is_broken(edge, promise)]:
            del self._promises[edge]
            self._shadow.restore(self._everyone, edge)
