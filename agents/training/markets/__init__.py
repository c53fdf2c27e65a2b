"""Made-up markets that the shipped agent trains on. Each public function is a source.

A `Kind` says who can share, and what a group gains. All else is drawn in the same way for
every kind: sizes, density, deadlines, the objective, solo costs, and which features are shown.

A stored run resumes only if its sources draw what they did. So add a source, and change none.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from agents.training.markets.draws import draw_n, log_uniform, patience_on_clock, pick
from agents.training.markets.kinds import KINDS, MORE_KINDS, Kind
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.instance import trusted_instance
from hypermatch_env.scenarios.kidney import kidney
from hypermatch_env.scenarios.lobby import lobby
from hypermatch_env.scenarios.ride import ride
from hypermatch_env.scenarios.splits import cut
from hypermatch_env.scenarios.warehouse import warehouse

_MOST_EDGES = (14, 14, 14, 14, 60)  # A market draws one of these as its cap on edges per vertex.
_MOST_TRIED = 100  # About this many groups of one size are tried for each vertex, at most.


def pairs(rng: Generator) -> Instance:
    """Draw a market of pairs, whose requests wait for 3 to 34 arrivals."""
    return _market(rng, 2, log_uniform(rng, 3, 34), _seen_deadlines)


def triples(rng: Generator) -> Instance:
    """Draw a market with groups of up to three, whose requests wait for 4 to 30 arrivals."""
    return _market(rng, 3, log_uniform(rng, 4, 30), _seen_deadlines)


def groups(rng: Generator) -> Instance:
    """Draw a market with groups of up to three, four or five, and short waits."""
    k = pick(rng, (3, 4, 4, 5))
    return _market(rng, k, log_uniform(rng, k + 1, 90 / k), _seen_deadlines)


def wide(rng: Generator) -> Instance:
    """Draw a market with large pools, whose requests wait for 33 to 150 arrivals."""
    return _market(rng, pick(rng, (2, 3, 3)), log_uniform(rng, 33, 150), _seen_deadlines)


def impatient_pairs(rng: Generator) -> Instance:
    """Draw a market of pairs with hidden deadlines."""
    return _market(rng, 2, log_uniform(rng, 4, 80), _hidden_deadlines)


def impatient_groups(rng: Generator) -> Instance:
    """Draw a market with hidden deadlines, and groups of up to three or four."""
    k = pick(rng, (3, 3, 4))
    return _market(rng, k, log_uniform(rng, k + 3, 130 / k), _hidden_deadlines)


def impatient_crowds(rng: Generator) -> Instance:
    """Draw a market with hidden deadlines, in which a request has many groups to choose from."""
    k = pick(rng, (2, 3, 3, 4))
    return _market(rng, k, log_uniform(rng, 14, 240 / k), _hidden_deadlines, crowding=2)


def crowded_pairs(rng: Generator) -> Instance:
    """Draw a market of pairs with many partners, whose requests wait for 6 to 80 arrivals."""
    return _market(rng, 2, log_uniform(rng, 6, 80), _seen_deadlines, 2, MORE_KINDS)


def crowded_groups(rng: Generator) -> Instance:
    """Draw a market with groups of up to three, four or five, and longer waits or more partners."""
    k, crowding = pick(rng, (3, 3, 3, 4, 4, 5)), pick(rng, (1, 2, 2))
    return _market(rng, k, log_uniform(rng, k + 4, 130 / k), _seen_deadlines, crowding, MORE_KINDS)


def vast(rng: Generator) -> Instance:
    """Draw a market whose requests wait for 100 to 300 arrivals."""
    k, crowding = pick(rng, ((2, 1), (2, 2), (3, 1)))
    return _market(rng, k, log_uniform(rng, 100, 300), _seen_deadlines, crowding, MORE_KINDS)


def thick(rng: Generator) -> Instance:
    """Draw a market of pairs in which a request has tens or hundreds of partners."""
    crowding = pick(rng, (3, 4, 6, 8))
    x = _market(rng, 2, crowding * log_uniform(rng, 12, 50), _seen_deadlines, crowding, MORE_KINDS)
    return cut(x, 0, min(x.n, 600))


def impatient_scenarios(rng: Generator) -> Instance:
    """Draw a shipped scenario with hidden deadlines, and longer waits or more edges."""
    choice, k = rng.random(), pick(rng, (2, 3, 3))
    if choice < 0.3:
        return kidney(250, int(log_uniform(rng, 12, 80)), k, "hidden")(rng)
    if choice < 0.55:
        k = pick(rng, (2, 3, 3, 4))
        return lobby(200, int(log_uniform(rng, 12, 100 / k)), k, log_uniform(rng, 8, 25))(rng)
    if choice < 0.75:
        sizes = int(log_uniform(rng, 10, 80 / k)), k, int(rng.integers(6, 11))
        return warehouse(150, *sizes, rng.uniform(0, 0.5), "max", "hidden")(rng)
    return ride(300, int(log_uniform(rng, 20, 90)), k, patience="hidden")(rng)


def scenarios(rng: Generator) -> Instance:
    """Draw a shipped scenario at other sizes and patiences. Rides are not declared as such."""
    patience, choice = pick(rng, ("full", "full", "mixed", "hidden")), rng.random()
    if choice < 0.25:
        return kidney(150, int(log_uniform(rng, 8, 40)), pick(rng, (2, 3, 3)), patience)(rng)
    if choice < 0.5:
        sizes = int(log_uniform(rng, 8, 22)), pick(rng, (2, 3, 4, 4)), log_uniform(rng, 4, 12)
        return lobby(200, *sizes, pick(rng, (patience, "hidden")))(rng)
    if choice < 0.75:
        sizes = int(log_uniform(rng, 5, 18)), pick(rng, (2, 3, 3)), int(rng.integers(6, 11))
        return warehouse(150, *sizes, rng.uniform(0, 0.5), "max", patience)(rng)
    trips = ride(200, int(log_uniform(rng, 6, 24)), pick(rng, (2, 3)), patience=patience)(rng)
    shown = _shown(rng, np.asarray(trips.features))
    return trips.replace(features=shown, feature_kind="plain")


def _market(
    rng: Generator,
    k: int,
    wait: float,
    deadlines: Callable[[Generator, int, float], Any],
    crowding: int = 1,
    kinds: Sequence[Callable[[Generator, int, int], Kind]] = KINDS,
) -> Instance:
    """Draw a market. `wait` is in arrivals, and `crowding` multiplies its density."""
    while True:
        n = draw_n(rng, round(0.7 * wait)) * (2 if wait < 33 and rng.random() < 0.2 else 1)
        clock, kind = deadlines(rng, n, wait), pick(rng, kinds)(rng, n, k)
        members = _groups(rng, kind, clock["patience"], k, crowding)
        members, gains = _edges(rng, kind, members, rng.random() < 0.2, crowding)
        if len(gains) > n / 5:
            break
    scale, costs, objective = log_uniform(rng, 1e-3, 1e3), kind.solo_costs, "max"
    if costs is not None and rng.random() < 0.4:  # Most of the cost cannot be saved.
        costs = costs * log_uniform(rng, 1, 5) + costs.mean() * rng.exponential(
            2, pick(rng, (1, n))
        )
    if costs is not None and rng.random() < 0.3:
        objective, gains = "min", np.append(costs, 0.0)[members].sum(axis=1) - gains
    arrays = members, scale * gains.clip(0), None if costs is None else scale * costs
    features, d = _shown(rng, kind.attributes), int(clock["patience"].max())
    d = d if rng.random() < 0.75 else int(d * log_uniform(rng, 1, 4))
    return trusted_instance(objective, n, d, *arrays, features=features, **clock)


def _seen_deadlines(rng: Generator, n: int, wait: float) -> dict[str, Any]:
    """Draw an instance's deadline fields, from waits that are equal, spread or of two classes."""
    classes = np.where(rng.random(n) < rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.5), 1)
    spread = rng.uniform(pick(rng, (0, 0.3, 0.6)), 1, n)
    shares = pick(rng, (np.ones(n), np.ones(n), classes, spread))
    waits = wait * shares / shares.mean()
    if rng.random() < 0.35:
        return {"patience": waits.astype(np.int32) + 1}
    times = _times(rng, n)
    clock = {"times": times, "due": times + waits, "deadline_kind": "estimated"}
    return clock | {"patience": patience_on_clock(times, waits)}


def _hidden_deadlines(rng: Generator, n: int, wait: float) -> dict[str, Any]:
    """Draw an instance's deadline fields, from hidden stays that are uneven or nearly equal."""
    shape = pick(rng, (1, 1, 2, 4, 10))
    stays = rng.gamma(shape, wait / 2 / shape, n) if rng.random() < 0.7 else rng.uniform(0, wait, n)
    stays = np.minimum(stays, wait * log_uniform(rng, 0.5, 2))
    times = _times(rng, n) if rng.random() < 0.6 else np.arange(n, dtype=float)
    return {"patience": patience_on_clock(times, stays), "deadline_kind": "hidden"}


def _times(rng: Generator, n: int) -> Floats:
    """Draw n arrival times, about a second apart, at a rate that may rise and fall."""
    waves = np.sin(rng.uniform(0, 2 * math.pi) + np.linspace(0, rng.uniform(1, 8), n))
    gaps = rng.exponential(np.exp(pick(rng, (0, 0, 0.3, 0.7)) * waves))
    return gaps.cumsum() / gaps.mean()


def _groups(rng: Generator, kind: Kind, patience: Ints, k: int, crowding: int) -> Members:
    """List the groups that wait together, and whose pairs are all near, as [groups, k]."""
    n, first = len(patience), np.arange(len(patience))[:, None]
    later = first + np.arange(patience.max())
    together = (first < later) & (later < n) & (later < first + patience[:, None])
    near = np.argwhere(together).cumsum(axis=1)
    distances, partners = kind.distance(*near.T), log_uniform(rng, 0.6 * crowding**3, 12 * crowding)
    partners *= k / 3
    if len(distances) > partners * n:
        near = near[distances <= np.quantile(distances, partners * n / len(distances))]
    starts, fits = near[:, 0].searchsorted(np.arange(n + 1)), np.zeros((n, n), np.bool_)
    fits[near[:, 0], near[:, 1]], levels = True, [near]
    for _ in range(k - 2):  # Extend each group by every later partner of its last member.
        members = levels[-1]
        counts = np.diff(starts)[members[:, -1]]
        shifts = starts[members[:, -1]] - counts.cumsum() + counts
        rows = np.arange(counts.sum()) + shifts.repeat(counts)
        members = np.column_stack([members.repeat(counts, axis=0), near[rows, 1]])
        members = members[fits[members[:, :-1], members[:, -1:]].all(axis=1)]
        levels.append(members[rng.random(len(members)) * len(members) < _MOST_TRIED * n])
    padded = [np.pad(x, ((0, 0), (0, k - x.shape[1])), constant_values=-1) for x in levels]
    return np.concatenate(padded).astype(np.int32)


def _edges(
    rng: Generator, kind: Kind, members: Members, fixed_size: bool, crowding: int
) -> tuple[Members, Floats]:
    """Keep the groups that gain, in tuple order. With costs, each must beat its subgroups."""
    sizes, gains, k = (members >= 0).sum(axis=1), np.zeros(len(members)), members.shape[1]
    for size in range(k if fixed_size else 2, k + 1):
        own = members[sizes == size, :size]
        gain = kind.gain(own)
        for i in range(size if size > 2 and kind.solo_costs is not None and not fixed_size else 0):
            gain = gain * (gain > kind.gain(np.delete(own, i, axis=1)))
        gains[sizes == size] = gain
    if kind.solo_costs is None and rng.random() < 0.2:
        gains *= rng.lognormal(0, log_uniform(rng, 0.1, 0.7), len(gains))
    rows, most = np.flatnonzero(gains > 0), pick(rng, _MOST_EDGES) * len(kind.attributes)
    rows = rows[rng.random(len(rows)) * len(rows) < most * crowding]
    rows = rows[np.lexsort(members[rows].T[::-1])]
    return members[rows], gains[rows]


def _shown(rng: Generator, attributes: Floats) -> Floats | None:
    """Draw the features: all, some or none of the attributes, and noise, each at its own scale."""
    n, width = attributes.shape
    shown = attributes[:, rng.random(width) < pick(rng, (1, 1, 1, 0.5, 0))]
    columns = np.hstack([shown, rng.normal(size=(n, pick(rng, (0, 0, 0, 2, 8))))])
    return columns * rng.lognormal(0, 3, columns.shape[1]) if columns.size else None
