"""Play a policy on an instance, once or in expectation."""

import statistics
from typing import NamedTuple

import numpy as np

from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Setting
from hypermatch_env.environment.single import HyperMatchEnv
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.policy import Policy
from hypermatch_env.scoring.lookup import is_shipped
from hypermatch_env.scoring.observer import Observer

SAMPLED = "its expectation is sampled"


class PolicyError(HyperMatchError):
    """A policy raised, or gave something that is no action."""

    def __init__(self, step: int, time: int, cause: BaseException) -> None:
        super().__init__(f"at step {step} (time {time}): {type(cause).__name__}: {cause}")
        self.step = step


class Expectation(NamedTuple):
    """A policy's expected objective on one instance."""

    value: float
    sampled: bool
    caveats: frozenset[str]


def default_draws(n: int) -> int:
    """The episodes that a sampled expectation averages: more where they are short and noisy."""
    return min(max(1000 // n, 4), 100)


def expectation(
    policy: Policy, player: Player, rng: np.random.Generator, draws: int
) -> Expectation:
    """Exact over a policy's `mixture`; otherwise the mean of `draws` episodes if it is random.

    A policy is random if it draws from its generator. A user's may have another source of
    randomness, so it also is if its first episodes differ.
    """
    if policy.caveats:
        policy.caveats = frozenset()
    if mixture := policy.mixture(Setting.of(player.instance), rng):
        weights = [weight for weight, _ in mixture]
        parts = [expectation(part, player, rng, draws) for _, part in mixture]
        return Expectation(
            statistics.fmean([part.value for part in parts], weights),
            any(part.sampled for part in parts),
            policy.caveats.union(*(part.caveats for part in parts)),
        )
    before, values = rng.bit_generator.state, []
    least = 1 if is_shipped(policy) else max(draws // 5, 2)
    while True:
        values.append(play(policy, player, rng).value)
        random = rng.bit_generator.state != before or len(set(values)) > 1
        if len(values) >= (draws if random else least):
            mean = statistics.fmean(values) if random else values[0]
            return Expectation(mean, random, policy.caveats)


def play(policy: Policy, player: Player, rng: np.random.Generator) -> Player | HyperMatchEnv:
    """Play one episode. What comes back has its `value` and `episode`, until the next one."""
    step = time = 0
    try:
        if isinstance(policy, Observer):
            env, choose = policy.env(player.instance), policy.chooser()
            (observation, _), over = env.reset(options={"instance": player.instance}), False
            while not over:
                observation, _, over, _, info = env.step(choose(observation))
                step, time = step + 1, info["time"]
            return env
        policy.reset(Setting.of(player.instance), rng)
        pool = player.restart(policy.decisions, policy.hide_patience)
        while pool is not None:
            time = pool.time
            pool = player.step(policy.act(pool))
            step += 1
        return player
    except MisfitError:
        raise
    except Exception as error:  # a user's policy may raise anything
        raise PolicyError(step, time, error) from error
