"""Put instances into the engine, and take them out."""

import numpy as np

from hypermatch_env.engine.game import Game, make_games
from hypermatch_env.engine.setting import Setting
from hypermatch_env.instance import DEADLINE_KINDS, Instance, Playable, trusted_instance


def game_for(instance: Instance) -> Game:
    """Games for one environment, which holds an instance."""
    x = instance
    games = make_games(1, x.n, x.k, len(x.playable.weights), x.feature_width)
    load(x, games, 0)
    return games


def load(instance: Instance, games: Game, env: int) -> None:
    """Copy an instance to an environment that has room for it. Features are padded or cut."""
    members, weights, gains = instance.playable
    n, m, k = instance.n, len(weights), instance.k
    flags = instance.objective == "min", DEADLINE_KINDS.index(instance.deadline_kind)
    sizes = n, instance.d, instance.patience.min(), *flags
    games.clock[env] = (*sizes, *[0] * (len(games.clock.dtype) - len(sizes)))
    vertices, edges = games.vertices[env], games.edges[env]
    vertices["deadline"][:n] = instance.deadlines
    vertices["solo_cost"][:n] = 0.0 if instance.solo_costs is None else instance.solo_costs
    if instance.deadline_kind == "estimated":
        clock = (
            (0, 0, 0) if instance.rates is None else (instance.times, instance.due, instance.rates)
        )
        vertices["time"][:n], vertices["due"][:n], vertices["rate"][:n] = clock
    vertices["first_edge"][: n + 1] = members[:, 0].searchsorted(np.arange(n + 1, dtype=np.int32))
    edges["weight"][:m], edges["gain"][:m] = weights, gains
    games.members[env, :m, :k], games.members[env, :m, k:] = members, -1
    width = min(instance.feature_width, games.features.shape[2])
    games.features[env, :n, width:] = 0.0
    if instance.features is not None:
        games.features[env, :n, :width] = instance.features[:, :width]


def unload(games: Game, env: int, setting: Setting) -> Instance:
    """The instance of full patience that an environment holds, with all its room for k."""
    objective, n, d, vertices = setting.objective, setting.n, setting.d, games.vertices[env]
    m = vertices["first_edge"][n]
    edges = games.members[env, :m].copy(), games.edges["weight"][env, :m].copy()
    costs = vertices["solo_cost"][:n].copy() if setting.has_solo_costs else None
    arrays = *edges, costs, None, games.features[env, :n].copy()
    instance = trusted_instance(objective, n, d, *arrays, feature_kind=setting.feature_kind)
    vars(instance)["playable"] = Playable(*edges, instance.gains)  # spares looking for it
    return instance
