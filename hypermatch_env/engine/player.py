"""Drive the engine with no observation arrays and no rewards, as the evaluator does."""

import operator

from hypermatch_env.engine.deck import load, make_deck
from hypermatch_env.engine.episode import Episode, episode_of
from hypermatch_env.engine.pool import Pool, Wait
from hypermatch_env.engine.rules import act, is_over, list_live, skip, start
from hypermatch_env.engine.state import Game, game_at, make_games
from hypermatch_env.engine.viewer import Viewer
from hypermatch_env.errors import HyperMatchError, brief
from hypermatch_env.instance import Instance
from hypermatch_env.jit import bind, lean_kernel

_RESTART = -1


class Player:
    """Plays episodes on one instance. `restart` and `step` give the next pool, None at the end."""

    def __init__(self, instance: Instance) -> None:
        width = instance.feature_width
        self.instance = instance
        self._games = make_games(1, instance.n, instance.k, len(instance.playable.weights), width)
        load(make_deck([instance], instance.k, width), 0, self._games, 0)
        self._viewer = Viewer(instance, self._games, 0)
        self._advance = bind(_advance, self._games, 0, 0, False)
        self._to_deadline = False
        self._listed = -1

    def restart(self, decisions: str = "any", hide_patience: bool = False) -> Pool | None:
        """Begin an episode. `decisions="deadline"` skips the times with no urgent edge."""
        self._to_deadline = decisions == "deadline"
        self._viewer.restart(hide_patience)
        return self._move(_RESTART, 0)

    def step(self, action: int) -> Pool | None:
        """Wait for 0; else commit the `action`-th live edge."""
        if not (hasattr(action, "__index__") and 0 <= operator.index(action) <= self._listed):
            raise HyperMatchError(
                f"the action {brief(action)} is not a whole number from 0 to {self._listed}"
            )
        until = min(action.until, 1 << 40) if isinstance(action, Wait) else 0
        return self._move(int(action), until)

    @property
    def value(self) -> float:
        """The objective so far."""
        return float(self._games.clock["value"][0])

    @property
    def episode(self) -> Episode:
        """What has happened so far."""
        return episode_of(self.instance, self._games, 0)

    def _move(self, action: int, until: int) -> Pool | None:
        self._listed = self._advance(self._games, action, until, self._to_deadline)
        return None if self._listed < 0 else self._viewer.pool()


@lean_kernel
def _advance(games: Game, action: int, until: int, to_deadline: bool) -> int:
    game = game_at(games, 0)
    if action == _RESTART:
        start(game)
    else:
        act(game, action)
    skip(game, until, to_deadline)
    list_live(game)
    return -1 if is_over(game) else game.clock.listed
