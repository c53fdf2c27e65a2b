"""Tune the priced policies on a source."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.priced import Priced, PricedGreedy, PricedReopt
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.engine.player import Player
from hypermatch_env.engine.pool import Setting
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.scoring.playing import play
from hypermatch_env.sources import Source, parts_of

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

    Every trial plays the same instances: the known ones, and `episodes` from each generator that
    `evaluate` never draws.
    """
    from scipy.optimize import minimize

    kind = _TUNABLE[one_of("policy", policy, list(_TUNABLE))]
    trials = whole_number("trials", trials, least=3)
    players = [Player(instance) for instance in held_out(parts_of(source), episodes, seed)]
    tried: dict[tuple[float, float], float] = {}

    def loss(logs: Floats) -> float:
        alpha, gamma = (float(f"{value:.3g}") for value in np.exp(logs))
        if (alpha, gamma) not in tried:
            episodes = (play(kind(alpha, gamma), x, np.random.default_rng(0)) for x in players)
            gain = sum(commit.gain for x in episodes for commit in x.episode.commits)
            tried[alpha, gamma] = gain / len(players)
            if progress:
                progress(len(tried), trials)
        return -tried[alpha, gamma]

    start = np.log(kind().parameters(Setting.of(players[0].instance)))
    simplex = start + np.array([[0, 0], [0.3, 0], [0, -0.4]])
    options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    minimize(loss, start, method="Nelder-Mead", options=options)
    alpha, gamma = max(tried, key=tried.__getitem__)
    spec = f"{policy}:alpha={alpha:g},gamma={gamma:g}"
    return Tuned(spec, alpha, gamma, tried[alpha, gamma], -loss(start))
