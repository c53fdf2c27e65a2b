"""Made-up graphs and rides that the shipped agent trains on. Each public function is a source."""

import math
from typing import Any

import numpy as np

from agents.training.markets.draws import draw_n, log_uniform, patience_on_clock, pick
from hypermatch_env import Instance
from hypermatch_env.base.arrays import Floats
from hypermatch_env.scenarios.random_edges import random_edges
from hypermatch_env.scenarios.ride import ride
from hypermatch_env.trips.instances import ride_instance
from hypermatch_env.trips.roads.building import RawNetwork, make_network
from hypermatch_env.trips.roads.network import Network

_PATIENCE = ("full", "full", "full", "mixed", "hidden")
_DETOURS = (0.3, 0.4, 0.5, 0.5, 0.5, 0.5, 0.7)
_GRID = 32  # A grid has this many streets in each direction.
_CANDIDATES = 12  # A trip picks its drop-off from this many.


def graphs(rng: np.random.Generator) -> Instance:
    """Draw independent edges, sparse or dense, with equal, exponential or heavy-tailed weights."""
    d = int(log_uniform(rng, 3, 20) if rng.random() < 0.85 else log_uniform(rng, 20, 150))
    weights = pick(rng, ("equal", "equal", "exponential", "heavy"))
    sizes = draw_n(rng, d), d, pick(rng, (2, 2, 3, 3, 3, 4))
    return random_edges(*sizes, log_uniform(rng, 1, 8), pick(rng, _PATIENCE), weights)(rng)


def rides(rng: np.random.Generator) -> Instance:
    """Draw uniform trips, with d from 4 to 32."""
    k = pick(rng, (2, 2, 3, 3, 4))
    d = int(log_uniform(rng, 4, 32 if k == 2 else 22))
    rules = pick(rng, _DETOURS), pick(rng, (None, None, 3.0))
    return ride(draw_n(rng, d), d, k, *rules, patience=pick(rng, _PATIENCE))(rng)


def villages(rng: np.random.Generator) -> Instance:
    """Draw trips of uneven demand, with d from 8 to about 30."""
    return _uneven(rng, int(log_uniform(rng, 8, 26)), 0.6)


def towns(rng: np.random.Generator) -> Instance:
    """Draw trips of uneven demand, with d from 18 to about 80."""
    return _uneven(rng, int(log_uniform(rng, 18, 70)), 0.4)


def cities(rng: np.random.Generator) -> Instance:
    """Draw trips of dense and uneven demand, with d from 70 to about 300."""
    return _uneven(rng, int(log_uniform(rng, 70, 280)), 1.5)


def regions(rng: np.random.Generator) -> Instance:
    """Draw cities with airports, whose trips are few and long."""
    return _uneven(rng, int(log_uniform(rng, 70, 280)), 2.5, int(rng.integers(1, 4)))


def _uneven(rng: np.random.Generator, d: int, least_pairs: float, airports: int = 0) -> Instance:
    """Draw trips on a street grid or in straight lines, with over `least_pairs` pairs per trip."""
    n, k = draw_n(rng, d), pick(rng, (2, 3, 3, 3, 3, 4))
    while True:
        stops = _stops(rng, n)
        for _ in range(airports):
            _add_airport(rng, stops)
        reach = pick(rng, (0.5, 1.0, 1.0, 1.0, 1.5, 2.5))
        rules: dict[str, Any] = {"detour": pick(rng, _DETOURS), "pickup_km": reach}
        rules |= {"objective": "max", "metres": True}
        sample = ride_instance(stops[: 2 * d, 0], stops[: 2 * d, 1], patience=d, k=2, **rules)
        if least_pairs < len(sample.weights) / (1.5 * d) < (4 if k == 4 else 10):
            break
    if rng.random() < 0.5:
        network = _street_grid(rng, stops.reshape(-1, 2))
        nodes = network.snap(stops.reshape(-1, 2), math.inf).reshape(n, 2)
        nodes = nodes[nodes[:, 0] != nodes[:, 1]]
        stops, rules["streets"] = network.places[nodes], (network, nodes)
    kind = pick(rng, ("known", "estimated", "estimated"))
    patience: Any = d
    if kind == "estimated":  # All trips wait equally long, and the rate of arrivals drifts.
        times = rng.exponential(np.exp(np.linspace(0, rng.normal(0, 0.4), len(stops)))).cumsum()
        patience = patience_on_clock(times, 0.85 * d * times[-1] / len(stops))
    instance = ride_instance(
        stops[:, 0], stops[:, 1], patience=patience, k=k, deadline_kind=kind, **rules
    )
    if kind == "known" and rng.random() < 0.2:
        return instance.replace(patience=rng.integers(1, d + 1, instance.n), deadline_kind="hidden")
    return instance


def _stops(rng: np.random.Generator, n: int) -> Floats:
    """Draw [n, pickup or drop-off, x or y] in metres, around spots of a station's size or more."""
    count, size = int(log_uniform(rng, 4, 60)), log_uniform(rng, 700, 4000)
    centres = rng.standard_t(3, (count, 2)) * size * [1, log_uniform(rng, 0.2, 1)]
    spreads = size * np.exp(rng.uniform(math.log(0.04), math.log(0.6), (count, 1)))
    busy = rng.lognormal(0, 0.8, count) * spreads[:, 0] ** 0.5

    def draw(shape: tuple[int, ...]) -> Floats:
        appeal = busy * rng.lognormal(0, 0.6, count)  # Trips start and end in different spots.
        spots = rng.choice(count, shape, p=appeal / appeal.sum())
        return rng.normal(centres[spots], spreads[spots])

    pickups, ends = draw((n,)), draw((n, _CANDIDATES))
    lengths = np.linalg.norm(ends - pickups[:, None], axis=2)
    costs = lengths / (size * log_uniform(rng, 0.7, 8)) + 400 / (lengths + 1)
    picked = (rng.gumbel(size=costs.shape) - costs).argmax(axis=1)
    return np.stack([pickups, ends[np.arange(n), picked]], axis=1)


def _add_airport(rng: np.random.Generator, stops: Floats) -> None:
    """Move one end of some trips to a place far out."""
    angle, radius = (
        rng.uniform(0, 2 * math.pi),
        log_uniform(rng, 2.5, 10) * stops.std(axis=0).mean(),
    )
    place = min(radius, 25_000) * np.array([math.cos(angle), math.sin(angle)])
    trips = np.flatnonzero(rng.random(len(stops)) < log_uniform(rng, 0.01, 0.06))
    ends = (rng.random(len(trips)) < rng.uniform(0.3, 0.9)).astype(int)
    stops[trips, ends] = rng.normal(place, log_uniform(rng, 100, 600), (len(trips), 2))


def _street_grid(rng: np.random.Generator, places: Floats) -> Network:
    """Draw a grid whose streets are closer where `places` are dense. Some are one-way, or wind."""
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
    lengths *= 1 + rng.exponential(log_uniform(rng, 0.01, 0.3), len(lengths))
    names = np.arange(_GRID**2).astype(str)
    ends = names[tails].tolist(), names[heads].tolist()
    return make_network(RawNetwork("a grid", names.tolist(), corners, *ends, lengths), True, "m")
