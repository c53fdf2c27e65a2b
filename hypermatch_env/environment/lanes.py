"""The Python face of the stepping kernel: a single environment is one lane, a vector is many."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from hypermatch_env.base.arrays import Ints
from hypermatch_env.base.validation import one_of
from hypermatch_env.engine.deck import load, make_deck
from hypermatch_env.engine.episode import Episode, episode_of
from hypermatch_env.engine.state import copy_into, make_games
from hypermatch_env.environment.observation import Arrays, Sight, boxes
from hypermatch_env.environment.shape import shape_of
from hypermatch_env.environment.stepping import (
    ENDED,
    LEDGER,
    LOADED,
    NEEDS_INSTANCE,
    PLAYING,
    Outcome,
    State,
    step_lanes,
)
from hypermatch_env.environment.supply import FromPython, supply_for
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.jit import bind
from hypermatch_env.rewards import REWARDS
from hypermatch_env.seeds import new_stream
from hypermatch_env.sources import Source, draw, parts_of

DECISIONS = ("any", "deadline")
INFO_COUNTS = ("time", "hidden_edges", "invalid_actions")


class Lanes:
    """Independent episodes from one source. `HyperMatchEnv` documents the options."""

    def __init__(
        self,
        count: int,
        source: Source,
        *,
        decisions: str = "any",
        reward: str = "objective",
        hide_patience: bool = False,
        strict: bool = False,
        max_edges: int | None = None,
        max_d: int | None = None,
        max_k: int | None = None,
    ) -> None:
        sight = Sight(one_of("decisions", decisions, DECISIONS) == "deadline", bool(hide_patience))
        self.count, self.strict = count, strict
        self._reward = one_of("reward", reward, list(REWARDS))
        self._parts = parts_of(source)
        self.shape = shape = shape_of(self._parts, max_edges, max_d, max_k)
        arrays = boxes(shape)
        self._layout: list[Any] = [((count, *box.shape), box.dtype) for box in arrays.values()]
        self.observation_space: Any = spaces.Dict({k: x for k, x in arrays.items() if x.shape[0]})
        self.action_space: spaces.Discrete[np.int64] = spaces.Discrete(shape.max_edges + 1)

        payer = REWARDS[reward](count, shape.n, shape.d)
        compiled = count > 1 and not hasattr(payer, "prepare")  # one lane is not worth compiling
        supply, room = supply_for(self._parts, shape) if compiled else (FromPython(), 0)
        games = make_games(count, shape.n, shape.k, room, shape.feature_width)
        masks = np.zeros((count, shape.max_edges + 1), np.int8)
        self.state = State(games, np.zeros(count, LEDGER), masks, sight, supply, payer)
        self._loaded: dict[int, tuple[int, Instance]] = {}
        self._warned: set[str] = set()
        self._kernel: Any = None

    def blank(self) -> Outcome:
        """New arrays for a step to fill."""
        return Outcome(
            Arrays(*[np.empty(shape, dtype) for shape, dtype in self._layout]),
            np.empty(self.count),
            np.empty(self.count, np.bool_),
            np.empty_like(self.state.masks),
            np.empty((len(INFO_COUNTS), self.count), np.int64),
        )

    def seed(self, lane: int, rng: np.random.Generator) -> None:
        """Start a lane's sequence of instances anew."""
        self.state.ledger[["stream", "episodes"]][lane] = new_stream(rng), 0

    def restart(self, lane: int, instance: Instance | None) -> None:
        """Make a lane's next step begin an episode, on `instance` if one is given."""
        if instance is None:
            self.state.ledger["status"][lane] = ENDED
        elif isinstance(instance, Instance):
            self._load(lane, instance)
        else:
            raise HyperMatchError(f'options["instance"] must be an Instance, not {brief(instance)}')

    def check(self, actions: Ints) -> None:
        """Under `strict`, refuse masked actions before any lane moves."""
        playing = self.state.ledger["status"] == PLAYING
        masked = playing & (self.state.masks[np.arange(self.count), actions] == 0)
        if masked.any():
            where = f" in environment {masked.argmax()}" if self.count > 1 else ""
            raise HyperMatchError(f"the action {actions[masked.argmax()]} is masked{where}")

    def step(self, actions: Ints, out: Outcome) -> None:
        """Step every lane. The actions are contiguous int64, each in the action space or `LOOK`."""
        if self._kernel is None:
            self._kernel = bind(step_lanes, self.state, actions, out, 0, 0)
        if self._kernel(self.state, actions, out, 0, self.count):
            self.attend(actions, out)

    def attend(self, actions: Ints, out: Outcome) -> None:
        """Finish a step in which the kernel flagged some lanes."""
        ledger = self.state.ledger
        for lane in np.flatnonzero(ledger["status"] == NEEDS_INSTANCE).tolist():
            self._load(lane, draw(self._parts, int(ledger["key"][lane])))
            (self._kernel or step_lanes)(self.state, actions, out, lane, lane + 1)
        if "edges" not in self._warned and (hidden := int(out.counts[1].max())):
            needed = self.shape.max_edges + hidden
            self._warn(
                "edges",
                f"{needed} edges are live but max_edges={self.shape.max_edges}: the rest are "
                f'hidden and counted in info["hidden_edges"]. Set max_edges={2 * needed} or more',
            )

    def instance(self, lane: int) -> Instance:
        """The instance that a lane is playing."""
        ledger = self.state.ledger[lane]
        key, instance = self._loaded.get(lane, (None, None))
        if instance is None or key != ledger["key"]:
            instance = draw(self._parts, int(ledger["key"]))
            self._loaded[lane] = int(ledger["key"]), instance
        return instance

    def episode(self, lane: int) -> Episode:
        """What has happened in a lane."""
        return episode_of(self.instance(lane), self.state.games, lane)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None}

    def _load(self, lane: int, instance: Instance) -> None:
        shape, ledger = self.shape, self.state.ledger
        if instance.d > shape.d or instance.k > shape.k:
            raise HyperMatchError(
                f"an instance with d={instance.d}, k={instance.k} does not fit this environment's "
                f"d={shape.d}, k={shape.k}: make it with max_d={max(instance.d, shape.d)}, "
                f"max_k={max(instance.k, shape.k)}"
            )
        if instance.feature_width > shape.feature_width:
            self._warn(
                "features",
                f"an instance has {instance.feature_width} features per vertex, and only the "
                f"source's {shape.feature_width} are observed",
            )
        self._make_room(instance.n, len(instance.playable.weights))
        load(make_deck([instance], shape.k, shape.feature_width), 0, self.state.games, lane)
        if hasattr(self.state.reward, "prepare"):
            self.state.reward.prepare(lane, instance)
        if ledger["status"][lane] != NEEDS_INSTANCE:
            ledger["key"][lane] = -1  # it did not come from the source
        ledger["status"][lane] = LOADED
        self._loaded[lane] = int(ledger["key"][lane]), instance

    def _make_room(self, n: int, edges: int) -> None:
        games, reward, shape = self.state.games, self.state.reward, self.shape
        most, room = games.deadlines.shape[1], games.weights.shape[1]
        if n <= most and edges <= room:
            return
        if n > most:
            reward = copy_into(REWARDS[self._reward](self.count, n, shape.d), reward)
        room = room if edges <= room else edges + edges // 4
        larger = make_games(self.count, max(n, most), shape.k, room, shape.feature_width)
        self.state = self.state._replace(games=copy_into(larger, games), reward=reward)

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, stacklevel=5)
