"""Play one episode of a policy."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import numpy as np

from hypermatch_env.engine.game import Episode
from hypermatch_env.engine.player import Plan, Player, check_action, check_wake
from hypermatch_env.engine.setting import Setting, as_seen
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.failures import blamed
from hypermatch_env.scoring.observer import Observer

Watch = Callable[[float], None]
"""A function that is called with the share of some work that is done, from 0 to 1."""


class _Game(Protocol):
    @property
    def episode(self) -> Episode: ...


class Played(NamedTuple):
    """A finished episode. Its `episode` can be read until the next one on the same instance."""

    game: _Game
    value: float
    masked: int = 0  # The policy chose this many masked actions, which counted as waiting.
    overflowed: bool = False  # It is true if an observation had no room for some live edges.

    @property
    def episode(self) -> Episode:
        """The record of the episode."""
        return self.game.episode


def play(
    policy: Policy, player: Player, rng: np.random.Generator, watch: Watch | None = None
) -> Played:
    """Play one episode. Whatever the policy raises becomes a `PolicyError`."""
    step = time = 0
    instance = player.instance
    with blamed(lambda: f"at step {step} (time {time})", lambda: step):
        if isinstance(policy, Observer):
            env = policy.env(instance)
            choose, base = policy.chooser(env), cast(HyperMatchEnv, env.unwrapped)
            (observation, info), over = env.reset(options={"instance": instance}), False
            hidden = 0
            while not over:
                hidden += info["hidden_edges"]
                observation, _, over, truncated, info = env.step(choose(observation))
                if truncated and not over:
                    raise HyperMatchError("a wrapper cut the episode short")
                step, time = step + 1, info["time"]
                if watch and not step % 16:
                    watch(min(time / instance.n, 1))
            return Played(base, base.value, info["invalid_actions"], hidden > 0)
        policy.reset(as_seen(Setting.of(instance), policy.hide_patience), rng)
        pool = player.restart(policy.decisions, policy.hide_patience)
        while pool is not None:
            time = pool.time
            if watch and not step % 16:
                watch(min(time / instance.n, 1))
            action = policy.act(pool)
            waits = isinstance(action, Plan) or not check_action(action, len(pool.ids))
            pool = player.step(action, check_wake(policy.wake_at(pool) if waits else None, pool))
            step += 1
        return Played(player, player.value)
