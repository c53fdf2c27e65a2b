"""The graphs and rides that the shipped agents train on. Each function serves as a source."""

import math
from typing import Any

import numpy as np

from agents.training.draws import between, length, one_of
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.scenarios.random_edges import random_edges
from hypermatch_env.scenarios.ride import ride
from hypermatch_env.trips.instances import ride_instance
from hypermatch_env.trips.roads.building import RawNetwork, make_network
from hypermatch_env.trips.roads.network import Network

_PATIENCE = ("full", "full", "full", "mixed", "hidden")
_DETOURS = (0.3, 0.4, 0.5, 0.5, 0.5, 0.5, 0.7)
_GRID = 32  # streets each way
_CANDIDATES = 12  # drop-offs drawn for each trip


def graphs(rng: np.random.Generator) -> Instance:
    """Independent edges, sparse or dense, with equal, exponential or heavy-tailed weights."""
    d = int(between(rng, 3, 20) if rng.random() < 0.85 else between(rng, 20, 150))
    weights = one_of(rng, ("equal", "equal", "exponential", "heavy"))
    sizes = length(rng, d), d, one_of(rng, (2, 2, 3, 3, 3, 4))
    return random_edges(*sizes, between(rng, 1, 8), one_of(rng, _PATIENCE), weights)(rng)


def rides(rng: np.random.Generator) -> Instance:
    """Uniform trips, on narrow windows."""
    k = one_of(rng, (2, 2, 3, 3, 4))
    d = int(between(rng, 4, 32 if k == 2 else 22))
    rules = one_of(rng, _DETOURS), one_of(rng, (None, None, 3.0))
    return ride(length(rng, d), d, k, *rules, patience=one_of(rng, _PATIENCE))(rng)


def villages(rng: np.random.Generator) -> Instance:
    """Uneven demand, on narrow windows."""
    return _uneven(rng, int(between(rng, 8, 26)), 0.6)


def towns(rng: np.random.Generator) -> Instance:
    """Uneven demand, on windows of up to about 80."""
    return _uneven(rng, int(between(rng, 18, 70)), 0.4)


def cities(rng: np.random.Generator) -> Instance:
    """Dense and uneven demand, on windows of up to about 300."""
    return _uneven(rng, int(between(rng, 70, 280)), 1.5)


def regions(rng: np.random.Generator) -> Instance:
    """Cities with airports, whose trips are few and long."""
    return _uneven(rng, int(between(rng, 70, 280)), 2.5, int(rng.integers(1, 4)))


def _uneven(rng: np.random.Generator, d: int, least_pairs: float, airports: int = 0) -> Instance:
    """Trips on a street grid or in straight lines, with so many pairs each or a few times more."""
    n, k = length(rng, d), one_of(rng, (2, 3, 3, 3, 3, 4))
    while True:
        stops = _stops(rng, n)
        for _ in range(airports):
            _add_airport(rng, stops)
        reach = one_of(rng, (0.5, 1.0, 1.0, 1.0, 1.5, 2.5))
        rules: dict[str, Any] = {"detour": one_of(rng, _DETOURS), "pickup_km": reach}
        rules |= {"objective": "max", "metres": True}
        sample = ride_instance(stops[: 2 * d, 0], stops[: 2 * d, 1], patience=d, k=2, **rules)
        if least_pairs < len(sample.weights) / (1.5 * d) < (4 if k == 4 else 10):
            break
    if rng.random() < 0.5:
        network = _street_grid(rng, stops.reshape(-1, 2))
        nodes = network.snap(stops.reshape(-1, 2), math.inf).reshape(n, 2)
        nodes = nodes[nodes[:, 0] != nodes[:, 1]]
        stops, rules["streets"] = network.places[nodes], (network, nodes)
    kind = one_of(rng, ("known", "estimated", "estimated"))
    patience = d if kind == "known" else _arrivals_within(rng, len(stops), d)
    instance = ride_instance(
        stops[:, 0], stops[:, 1], patience=patience, k=k, deadline_kind=kind, **rules
    )
    if kind == "known" and rng.random() < 0.2:
        return instance.replace(patience=rng.integers(1, d + 1, instance.n), deadline_kind="hidden")
    return instance


def _stops(rng: np.random.Generator, n: int) -> Floats:
    """Pickups and drop-offs in metres, around spots that range from a station to a district."""
    count, size = int(between(rng, 4, 60)), between(rng, 700, 4000)
    centres = rng.standard_t(3, (count, 2)) * size * [1, between(rng, 0.2, 1)]
    spreads = size * np.exp(rng.uniform(math.log(0.04), math.log(0.6), (count, 1)))
    busy = rng.lognormal(0, 0.8, count) * spreads[:, 0] ** 0.5

    def draw(shape: tuple[int, ...]) -> Floats:
        appeal = busy * rng.lognormal(0, 0.6, count)  # people leave and arrive in different places
        spots = rng.choice(count, shape, p=appeal / appeal.sum())
        return rng.normal(centres[spots], spreads[spots])

    pickups, ends = draw((n,)), draw((n, _CANDIDATES))
    lengths = np.linalg.norm(ends - pickups[:, None], axis=2)
    costs = lengths / (size * between(rng, 0.7, 8)) + 400 / (lengths + 1)
    picked = (rng.gumbel(size=costs.shape) - costs).argmax(axis=1)
    return np.stack([pickups, ends[np.arange(n), picked]], axis=1)


def _add_airport(rng: np.random.Generator, stops: Floats) -> None:
    """Move one end of some trips to a place far out."""
    angle, radius = rng.uniform(0, 2 * math.pi), between(rng, 2.5, 10) * stops.std(axis=0).mean()
    place = min(radius, 25_000) * np.array([math.cos(angle), math.sin(angle)])
    trips = np.flatnonzero(rng.random(len(stops)) < between(rng, 0.01, 0.06))
    ends = (rng.random(len(trips)) < rng.uniform(0.3, 0.9)).astype(int)
    stops[trips, ends] = rng.normal(place, between(rng, 100, 600), (len(trips), 2))


def _street_grid(rng: np.random.Generator, places: Floats) -> Network:
    """Closer streets where there are more places. Some are one-way, and some wind."""
    lines = np.quantile(places, np.linspace(0.002, 0.998, _GRID), axis=0)
    corners = np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=2).reshape(-1, 2)
    numbers, arcs, one_way = np.arange(_GRID**2).reshape(_GRID, _GRID), [], rng.random()
    for index, street in enumerate([*numbers, *numbers.T]):
        ways = [street, street[::-1]]
        if 0 < index % _GRID < _GRID - 1 and rng.random() < one_way:
            ways = [ways[index % 2]]
        arcs += [np.stack([way[:-1], way[1:]]) for way in ways]
    tails, heads = np.concatenate(arcs, axis=1)
    lengths = np.linalg.norm(corners[tails] - corners[heads], axis=1)
    lengths *= 1 + rng.exponential(between(rng, 0.01, 0.3), len(lengths))
    names = np.arange(_GRID**2).astype(str)
    ends = names[tails].tolist(), names[heads].tolist()
    return make_network(RawNetwork("a grid", names.tolist(), corners, *ends, lengths), True, "m")


def _arrivals_within(rng: np.random.Generator, n: int, d: int) -> Ints:
    """Patience, where all wait the same seconds and demand drifts."""
    times = rng.exponential(np.exp(np.linspace(0, rng.normal(0, 0.4), n))).cumsum()
    return times.searchsorted(times + 0.85 * d * times[-1] / n, "right") - np.arange(n)
