"""Tune the priced policies and the rules on a timer, on a source."""

import dataclasses
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.clocked import Periodic, Widening
from baselines.duals import DualReopt
from baselines.priced import Eager, Priced, PricedGreedy, PricedReopt, SoftReopt
from hypermatch_env import Instance, MisfitError, Policy, Setting
from hypermatch_env.base.arrays import Floats
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.base.waiting import INSTANT
from hypermatch_env.engine.player import Player
from hypermatch_env.scenarios.sources import Source, parts_of
from hypermatch_env.scenarios.splits import split
from hypermatch_env.scoring.cases import held_out
from hypermatch_env.scoring.playing import play

_TUNABLE: dict[str, Any] = {
    "priced-greedy": PricedGreedy,
    "priced-reopt": PricedReopt,
    "soft-reopt": SoftReopt,
    "dual-reopt": DualReopt,
    "eager": Eager,
    "periodic": Periodic,
    "widening": Widening,
}
_FIRST_STEPS = (0.3, -0.4, 0.3, 0.2)  # These are added to log alpha, gamma, tau and beta.
_SCALES = 2.0 ** np.arange(-4, 2)  # A rule on a timer is first tried at these multiples of a wait.


class Tuned(NamedTuple):
    """The best parameters found, as a spec, with their mean total gain and the defaults'.

    The gains are net of waiting. `alpha` and `gamma` are None for a rule on a timer.
    """

    policy: str
    alpha: float | None
    gamma: float | None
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
    """Search for the parameters of most gain, by Nelder-Mead.

    A priced policy starts from its defaults, and a rule on a timer from the best of some guesses.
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

    if is_priced := issubclass(kind, Priced):
        defaults = kind().parameters(Setting.of(players[0].instance))
        start, bounds = np.log(defaults), [(None, None), (None, None), (-12, 12), (-4, 2)]
    else:
        guesses = np.log(_guesses(kind, [player.instance for player in players]))
        start = min(guesses[: trials // 2], key=loss)
        defaults = dataclasses.astuple(kind())[: len(start)]
        bounds = [(np.log(INSTANT) if kind is Periodic else None, None)] * 2
    size = len(start)
    simplex = start + np.vstack([np.zeros(size), np.diag(_FIRST_STEPS[:size])])
    most = trials - len(tried)
    options = {"maxfev": most, "initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
    minimize(loss, start, method="Nelder-Mead", options=options, bounds=bounds[:size])
    gains = {x: _mean_gain(kind(*x), judges) for x in (defaults, max(tried, key=tried.__getitem__))}
    best = max(gains, key=gains.__getitem__)
    named = (
        f"{field.name}={x:g}" for field, x in zip(dataclasses.fields(kind), best, strict=False)
    )
    alpha, gamma = best[:2] if is_priced else (None, None)
    return Tuned(f"{policy}:{','.join(named)}", alpha, gamma, gains[best], gains[defaults])


def _guesses(kind: type, instances: list[Instance]) -> list[tuple[float, ...]]:
    """Parameters to start a rule on a timer from, in the instances' units of time and of gain."""
    waits, shares = [], []
    for x in instances:
        ends = x.deadlines if x.times is None else x.times[np.minimum(x.deadlines, x.n - 1)]
        waits.append((ends if x.due is None else x.due) - x.arrivals)
        members, _, gains = x.playable
        shares.append((gains / (members >= 0).sum(axis=1))[gains > 0])
    spans = _SCALES * (np.median(np.concatenate(waits)) or 1.0)
    if kind is Periodic:
        return [(max(span, INSTANT),) for span in spans]
    known = np.concatenate(shares)
    starts = np.quantile(known, [0.9, 0.5]) if len(known) else [1.0]
    return [(start, start / span) for start in starts for span in 2 * spans[::-1]]


def _mean_gain(policy: Policy, players: list[Player]) -> float:
    episodes = [play(policy, player, np.random.default_rng(0)).episode for player in players]
    gain = sum(commit.gain for episode in episodes for commit in episode.commits)
    return float(gain - sum(episode.waiting_costs.sum() for episode in episodes)) / len(players)
