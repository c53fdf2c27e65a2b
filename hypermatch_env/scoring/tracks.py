"""How a policy was trained, which a suite's result states so that like is compared with like."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from hypermatch_env.policy import Policy
from hypermatch_env.scoring.introspection import is_model
from hypermatch_env.scoring.lookup import is_shipped
from hypermatch_env.scoring.observer import Observer, policies_within

Track = Literal["untrained", "plain", "hindsight"]
"""On the plain track, training uses only the objective's own rewards. On the hindsight track it
may know the future: by the rewards `regret` and `ratio`, by teachers, or by labels."""

TRACKS: tuple[Track, ...] = ("untrained", "plain", "hindsight")


class Training(NamedTuple):
    """How a method was trained. None stands for what was not stated."""

    track: Track | None = None
    steps: int | None = None  # One agent took at most this many steps of the environment.
    per_task: bool = False  # If this is true, each task had its own agent.

    @classmethod
    def of(cls, policy: Policy) -> "Training":
        """What a policy and those within it tell of their training."""
        return cls.of_all(list(map(_own_training, policies_within(policy))))

    @classmethod
    def of_all(cls, parts: Sequence["Training"], per_task: bool = False) -> "Training":
        """The training of a method that has these parts. It is on the most lenient one's track."""
        order = "hindsight", None, "plain", "untrained"
        track = min((x.track for x in parts), key=order.index)
        steps = [x.steps for x in parts if x.track != "untrained"]
        most = None if None in steps else max(filter(None, steps), default=None)
        return cls(track, most, per_task or any(x.per_task for x in parts))

    def text(self, seeds: int) -> str:
        """Its description, for a result with this many seeds."""
        if self.track == "untrained":
            return "untrained, chosen by task" if self.per_task else "untrained"
        parts = [
            f"{self.track} track" if self.track else "track not stated",
            "an agent for each task" if self.per_task else "one agent",
            f"{seeds} seed" + "s" * (seeds > 1),
        ]
        return ", ".join([*parts, f"{self.steps:,} steps"] if self.steps else parts)


def _own_training(policy: Policy) -> Training:
    if isinstance(policy, Observer) and is_model(policy.function):
        return Training(steps=getattr(policy.function, "num_timesteps", None))
    if is_shipped(policy):  # An agent knows its run's track and steps, and a baseline has none.
        return Training(getattr(policy, "track", "untrained"), getattr(policy, "steps", None))
    return Training()
