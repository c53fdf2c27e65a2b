"""Tune the priced policies on a source."""

import operator
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.priced import Priced, PricedGreedy, PricedReopt
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Setting
from hypermatch_env.instance import Instance
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.scoring.playing import play
from hypermatch_env.sources import Source, parts_of
from hypermatch_env.sources.splits import split

_TUNABLE: dict[str, type[Priced]] = {"priced-greedy": PricedGreedy, "priced-reopt": PricedReopt}


class Tuned(NamedTuple):
    """The best parameters found, with their mean total gain and that of the defaults."""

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
    """Search for the `alpha` and `gamma` of most gain, by Nelder-Mead from the defaults.

    Every trial plays the same instances: `episodes` from each generator that `evaluate` never
    draws, and the known ones but for their last fifth. The gains are measured with that fifth in
    their place, and the defaults are kept if they do better there.
    """
    from scipy.optimize import minimize

    kind = _TUNABLE[one_of("policy", policy, list(_TUNABLE))]
    trials = whole_number("trials", trials, least=3)
    parts = parts_of(source)
    fitted, held = split([x for _, x in parts if isinstance(x, Instance)])
    if any(map(operator.is_, fitted, held)):
        warnings.warn(
            "an instance is too short to hold a part out: it is tuned and measured on", stacklevel=2
        )
    drawn = held_out([x for x in parts if not isinstance(x.content, Instance)], episodes, seed)
    players, judges = (list(map(Player, drawn + known)) for known in (fitted, held))
    tried: dict[tuple[float, float], float] = {}

    def loss(logs: Floats) -> float:
        alpha, gamma = (float(f"{value:.3g}") for value in np.exp(logs))
        if (alpha, gamma) not in tried:
            tried[alpha, gamma] = _mean_gain(kind(alpha, gamma), players)
            if progress:
                progress(len(tried), trials)
        return -tried[alpha, gamma]

    defaults = kind().parameters(Setting.of(players[0].instance))
    start = np.log(defaults)
    simplex = start + np.array([[0, 0], [0.3, 0], [0, -0.4]])
    options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    minimize(loss, start, method="Nelder-Mead", options=options)
    gains = {x: _mean_gain(kind(*x), judges) for x in (defaults, max(tried, key=tried.__getitem__))}
    alpha, gamma = max(gains, key=gains.__getitem__)
    spec = f"{policy}:alpha={alpha:g},gamma={gamma:g}"
    return Tuned(spec, alpha, gamma, gains[alpha, gamma], gains[defaults])


def _mean_gain(policy: Priced, players: list[Player]) -> float:
    episodes = (play(policy, player, np.random.default_rng(0)).episode for player in players)
    return sum(commit.gain for episode in episodes for commit in episode.commits) / len(players)
