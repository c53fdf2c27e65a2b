"""Made-up markets with wait costs, withdrawals or both. Each public function is a source."""

from typing import Any

import numpy as np
from numpy.random import Generator

from agents.training import markets, worlds
from agents.training.markets.draws import log_uniform, patience_on_clock, pick
from agents.training.value.samples import best_shares
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats
from hypermatch_env.instance import trusted_instance


def pairs(rng: Generator) -> Instance:
    """Draw a market of pairs."""
    return _with_delay(rng, markets.crowded_pairs(rng))


def groups(rng: Generator) -> Instance:
    """Draw a market of larger groups."""
    return _with_delay(rng, markets.crowded_groups(rng))


def crowds(rng: Generator) -> Instance:
    """Draw a market or a town in which pools grow large."""
    sources = markets.wide, markets.vast, markets.vast, worlds.cities
    return _with_delay(rng, pick(rng, sources)(rng), gentle=True)


def queues(rng: Generator) -> Instance:
    """Draw a market with so many partners that its pool stays small, although waits are long."""
    return _with_delay(rng, markets.thick(rng))


def scenarios(rng: Generator) -> Instance:
    """Draw a shipped scenario at other sizes."""
    sources = markets.scenarios, markets.scenarios, worlds.rides, worlds.graphs
    return _with_delay(rng, pick(rng, sources)(rng))


def _with_delay(rng: Generator, x: Instance, gentle: bool = False) -> Instance:
    """Draw the same requests with costs or withdrawals, which matter less if `gentle`.

    In some markets, gains also come in spells.
    """
    wait, features, weights = max(x.patience.mean() - 1, 1.0), x.features, x.weights
    fields: dict[str, Any] = {"times": x.times, "due": x.due}
    has_costs, has_risk = pick(rng, ((True, False), (False, True), (True, True)))
    if has_costs or x.deadline_kind == "hidden":
        share = log_uniform(rng, 0.02, 1) if gentle else log_uniform(rng, 0.05, 4)
        fields["wait_costs"] = share * best_shares(x).mean() / wait * _factors(rng, x)[0]
        if rng.random() < 0.3:
            spread = pick(rng, (np.ones(x.n), 2 * rng.random(x.n), 2.0 * rng.integers(2, size=x.n)))
            fields["grace"] = wait * rng.uniform(0.05, 0.5) * spread
    if has_risk and x.deadline_kind != "hidden":
        factors, features = _factors(rng, x)
        rate = (log_uniform(rng, 0.02, 1.5) if gentle else log_uniform(rng, 0.1, 5)) / wait
        stays = rng.weibull(pick(rng, (0.7, 1, 1, 1, 2, 3)), x.n) / (rate * factors)
        fields["stays"] = np.minimum(patience_on_clock(x.arrivals, stays), x.patience)
        if x.times is not None and x.due is not None:
            fields["left"] = np.where(x.times + stays < x.due, x.times + stays, np.nan)
    if x.objective == "max" and x.solo_costs is None and rng.random() < 0.25:
        weights = weights * np.append(_spells(rng, x.n), 0.0)[x.members].max(axis=1)
    arrays = x.members, weights, x.solo_costs, x.patience, features, None
    kinds = x.deadline_kind, x.feature_kind
    return trusted_instance(x.objective, x.n, x.d, *arrays, *kinds, **fields)


def _factors(rng: Generator, x: Instance) -> tuple[Floats, Floats | None]:
    """Draw a factor of about 1 for each request, and features that may show it."""
    classes = rng.random(x.n) < rng.uniform(0.1, 0.7)
    scores = pick(rng, (np.zeros(x.n), *[classes - classes.mean()] * 2, rng.normal(0, 0.3, x.n)))
    features = x.features
    if features is not None and rng.random() < 0.2:
        scores = features[:, rng.integers(x.feature_width)]
        scores = 0.4 * ((scores - scores.mean()) / (scores.std() or 1.0)).clip(-2, 2)
    elif x.feature_kind == "plain" and scores.any() and rng.random() < 0.8:
        features = scores[:, None] if features is None else np.c_[features, scores]
    return np.exp(pick(rng, (-1, 1)) * rng.uniform(0.5, 4) * scores), features


def _spells(rng: Generator, n: int) -> Floats:
    """Draw a factor for each request, which is 1 but in busy spells."""
    busy = log_uniform(rng, 4, 40)
    lengths = rng.geometric(1 / np.tile([busy * log_uniform(rng, 1, 5), busy], n))
    return np.tile([1, log_uniform(rng, 1.5, 6)], n).repeat(lengths)[:n]
