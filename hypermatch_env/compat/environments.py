"""The classes that an environment pickled by release 0.1 names, and how it becomes today's."""

from typing import Any

import numpy as np

from hypermatch_env.engine.game import COMMIT
from hypermatch_env.environment.batch import Batch
from hypermatch_env.environment.step import ENDED, LOADED, NEEDS_INSTANCE, PLAYING
from hypermatch_env.environment.workers import Workers


class _Fields(tuple[Any, ...]):
    """Unpickles any named tuple."""

    def __new__(cls, *fields: Any) -> "_Fields":
        return super().__new__(cls, fields)


Deck = FromPython = Game = Generated = Sight = State = _Fields
Crew = Workers


class Lanes:
    """The class that release 0.1 had in place of `Batch`."""

    def upgraded(self, workers: Workers | None) -> Batch:
        """A batch that goes on with the same episodes."""
        old = vars(self)
        games, ledger, masks, (to_deadline, hide_patience), _, reward = old["state"]
        clock, deadlines, costs, features, starts, members, weights, gains, *playing = games
        present, live, commits = playing
        _, d, k, _, max_edges = old["shape"]
        batch = Batch(
            old["count"],
            workers.threads if workers else 1,
            old["_parts"],
            decisions="deadline" if to_deadline else "any",
            reward=old["_reward"],
            hide_patience=hide_patience,
            strict=old["strict"],
            max_edges=max_edges,
            max_d=d,
            max_k=k,
        )
        n, room = deadlines.shape[1], weights.shape[1]
        new, _ = batch._allocate(n, room)
        for name in set(new.clock.dtype.names) & set(clock.dtype.names):
            new.clock[name] = clock[name]
        new.vertices["deadline"][:, :n], new.vertices["solo_cost"][:, :n] = deadlines, costs
        new.vertices["first_edge"], new.vertices["present"] = starts, present
        new.edges["weight"], new.edges["gain"] = weights, gains
        commits = commits.view(COMMIT)[:, :, 0]
        batch.games = new._replace(members=members, features=features, live=live, commits=commits)
        statuses = np.array([ENDED, PLAYING, NEEDS_INSTANCE, LOADED])
        batch.episodes["status"] = statuses[ledger["status"]]
        kept = ledger[["stream", "episodes", "key", "invalid"]]
        batch.episodes[["stream", "number", "key", "invalid_actions"]] = kept
        batch.masks, batch._reward, batch._loaded = masks, reward, old["_loaded"]
        batch.begun[:] = 1
        return batch
