"""Tune the priced policies on a source."""

import dataclasses
import operator
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.duals import DualReopt
from baselines.priced import Eager, Priced, PricedGreedy, PricedReopt, SoftReopt
from hypermatch_env import Instance, MisfitError, Setting
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scenarios.splits import split
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.scoring.playing import play

_TUNABLE: dict[str, type[Priced]] = {
    "priced-greedy": PricedGreedy,
    "priced-reopt": PricedReopt,
    "soft-reopt": SoftReopt,
    "dual-reopt": DualReopt,
    "eager": Eager,
}
_FIRST_STEPS = (0.3, -0.4, 0.3, 0.2)  # These are added to log alpha, gamma, tau and beta.


class Tuned(NamedTuple):
    """The best parameters found, as a spec, with their mean total gain and the defaults'."""

    policy: str
    alpha: float
    gamma: float
    gain: float
    default_gain: float


def tune(
    source: Source,
    policy: str = "priced-reopt",
    *,
    episodes: int | None = None,
    seed: int = 0,
    trials: int = 30,
    progress: Callable[[int, int], None] | None = None,
) -> Tuned:
    """Search for the parameters of most gain, by Nelder-Mead from the defaults.

    Every trial plays the same instances. A scenario gives `episodes` that `evaluate` never draws,
    and stored instances give their first four fifths. The reported gains are measured on the last
    fifth instead, and the defaults are kept if they do better there.
    """
    from scipy.optimize import minimize

    kind = _TUNABLE[one_of("`policy`", policy, list(_TUNABLE))]
    trials = whole_number("`trials`", trials, least=3)
    parts = parts_of(source)
    fitted, held = split([x for _, x in parts if isinstance(x, Instance)])
    if any(map(operator.is_, fitted, held)):
        warnings.warn(
            "an instance is too short to hold a part out, so its gains are not from fresh data",
            stacklevel=2,
        )
    drawn = held_out([x for x in parts if not isinstance(x.content, Instance)], episodes, seed)
    players, judges = (list(map(Player, drawn + known)) for known in (fitted, held))
    try:
        for player in players:
            kind().check(Setting.of(player.instance))
    except MisfitError as error:
        raise MisfitError(f"{policy} does not fit: {error}") from None
    tried: dict[tuple[float, ...], float] = {}

    def loss(logs: Floats) -> float:
        values = tuple(float(f"{value:.3g}") for value in np.exp(logs))
        if values not in tried:
            tried[values] = _mean_gain(kind(*values), players)
            if progress:
                progress(len(tried), trials)
        return -tried[values]

    defaults = kind().parameters(Setting.of(players[0].instance))
    start, size = np.log(defaults), len(defaults)
    simplex = start + np.vstack([np.zeros(size), np.diag(_FIRST_STEPS[:size])])
    options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    bounds = [(None, None), (None, None), (-12, 12), (-4, 2)][:size]
    minimize(loss, start, method="Nelder-Mead", options=options, bounds=bounds)
    gains = {x: _mean_gain(kind(*x), judges) for x in (defaults, max(tried, key=tried.__getitem__))}
    best = max(gains, key=gains.__getitem__)
    named = (
        f"{field.name}={x:g}" for field, x in zip(dataclasses.fields(kind), best, strict=False)
    )
    return Tuned(f"{policy}:{','.join(named)}", best[0], best[1], gains[best], gains[defaults])


def _mean_gain(policy: Priced, players: list[Player]) -> float:
    episodes = (play(policy, player, np.random.default_rng(0)).episode for player in players)
    return sum(commit.gain for episode in episodes for commit in episode.commits) / len(players)
