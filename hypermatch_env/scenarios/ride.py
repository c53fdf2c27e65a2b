"""Ride-pooling on generated trips."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, widen
from hypermatch_env.base.instance_format import RIDE_WIDTH
from hypermatch_env.base.jit import inline_kernel, kernel, lean_kernel
from hypermatch_env.base.progress import delayed_progress
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import OBJECTIVES
from hypermatch_env.rides.edges import TooLargeError, ride_edges
from hypermatch_env.rides.geometry import distance
from hypermatch_env.rides.groups import CURSOR, PARTNER, Demand, Search, check_riders, write_groups
from hypermatch_env.rides.routes import ROUTER, Rules, make_rules
from hypermatch_env.scenarios.requests import further_arrivals
from hypermatch_env.scenarios.scenario import FULL, Arrivals, Draft, Scenario, sizes, write_instance
from hypermatch_env.seeds import new_stream, uniform

_QUICK_GROUPS = 100_000
_UNLIMITED = 1 << 62
_JITTER = 0.005  # how far a future's trips are moved, as a share of the square's side


class RideRecipe(NamedTuple):
    """Trips in a square, uniform if there are no hot spots."""

    d: int
    side_km: float
    spots: int
    rules: Rules
    minimise: bool


class _Rides(Scenario):
    """Routing can take long, so a single instance is routed in slices and not by `_write`."""

    @property
    def is_quick(self) -> bool:
        return self.n * min(self.d, self.n) ** (self.k - 1) <= _QUICK_GROUPS

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        """Other arrivals are the key's further trips, and so come from the same hot spots."""
        trips = self._trips(key, self.n * (1 + count))
        return further_arrivals(
            self.n, self.d, count, lambda rows, waits: self._routed(trips[rows], waits, False)
        )

    def _fill(self, key: int) -> Draft:
        return self._routed(self._trips(key, self.n), self.d, self.recipe.minimise)

    def _draft_future(self, features: Floats, steps: int, rng: np.random.Generator) -> Draft:
        """Hot spots are never revealed, so with them new trips are earlier ones, moved a little."""
        if self.recipe.spots:
            new = rng.normal(rng.choice(features, steps), _JITTER * self.recipe.side_km)
        else:
            new = self._trips(new_stream(rng), steps)
        window = features[max(len(features) - self.d + 1, 0) :]
        return self._routed(np.concatenate([window, new]), self.d, self.recipe.minimise)

    def _trips(self, key: int, n: int) -> Floats:
        points = np.empty((2 * n, 2))
        _scatter(self.recipe, key, np.empty((self.recipe.spots, 3)), points, np.empty(n))
        return points.reshape(n, 4)

    def _routed(self, trips: Floats, patience: Ints | int, minimise: bool) -> Draft:
        direct = np.sqrt(np.square(trips[:, :2] - trips[:, 2:]).sum(axis=1))
        deadlines = (np.arange(len(trips)) + patience - 1).astype(np.int32)
        demand = Demand(trips.reshape(-1, 2), direct, deadlines, self.recipe.rules, minimise)
        try:
            with delayed_progress("routing") as advance:
                members, weights = ride_edges(demand, self.d, self.k, advance)
        except TooLargeError as error:
            raise HyperMatchError(f"{error}: lower n, d, k, detour or pickup_km") from None
        return Draft(members, weights, direct, trips)


def ride(
    n: int = 200,
    d: int = 10,
    k: int = 3,
    detour: float = 0.5,
    pickup_km: float | None = None,
    side_km: float = 10.0,
    spots: int = 0,
    objective: str = "max",
    patience: str = "full",
    wait_cost: float = 0.0,
    quit: float = 0.0,
) -> Scenario:
    """Pooled trips in a square of `side_km`: uniform, or around `spots` random hot spots."""
    n, d, k = sizes(n, d, k)
    check_riders(k)
    recipe = RideRecipe(
        d,
        real_number("side_km", side_km, most=10_000),
        int(real_number("spots", whole_number("spots", spots), most=10_000)),
        make_rules(detour, pickup_km),
        one_of("objective", objective, OBJECTIVES) == "min",
    )
    room = n * min(d, 64) // 2 + 32
    given = objective, n, d, k, recipe, room, True, RIDE_WIDTH, patience
    return _Rides(*given, feature_kind="ride", wait_cost=wait_cost, quit=quit)


@write_instance.register(RideRecipe)
@kernel
def _write(recipe: RideRecipe, key: int, draft: Draft) -> int:
    members, weights, direct, features = draft
    n = len(direct)
    points, deadlines = features.reshape(2 * n, 2), np.empty(n, np.int32)
    _scatter(recipe, key, np.empty((recipe.spots, 3)), points, direct)
    for trip in range(n):
        deadlines[trip] = trip + recipe.d - 1
    demand = Demand(points, direct, deadlines, recipe.rules, recipe.minimise)
    search = Search(np.zeros(1, CURSOR), np.zeros(1, ROUTER), np.zeros(recipe.d, PARTNER))
    done = write_groups(demand, search, n, widen(_UNLIMITED), members, weights)
    return search.cursor[0].edges if done else FULL


@lean_kernel
def _scatter(recipe: RideRecipe, key: int, spots: Floats, points: Floats, direct: Floats) -> None:
    """Place each trip's two stops, and measure it. `spots` gets a row of x, y and spread each.

    The spots make a long, dense centre with a few outliers; trips prefer a nearby destination.
    """
    side = recipe.side_km
    for spot in range(len(spots)):
        x, y = uniform(key, 3 * spot) - 0.5, uniform(key, 3 * spot + 1) - 0.5
        outlying = spot % 8 == 7
        spots[spot, 0] = side * (0.5 + x * (1.0 if outlying else 0.12))
        spots[spot, 1] = side * (0.5 + y * (1.0 if outlying else 0.4))
        spots[spot, 2] = side * (0.005 + 0.03 * uniform(key, 3 * spot + 2))
    stop, draw = widen(0), 3 * len(spots)
    while stop < len(points):
        if len(spots):
            points[stop, 0], points[stop, 1] = _near_a_spot(spots, key, draw)
        else:
            points[stop, 0] = side * uniform(key, draw)
            points[stop, 1] = side * uniform(key, draw + 1)
        draw += 4 if len(spots) else 2
        direct[stop >> 1] = km = distance(points, stop - 1, stop) if stop & 1 else 0.0
        appeal = 0.25 + 0.75 * math.exp(-8 * km / (side + 1e-9)) if len(spots) else 1.0
        if not len(spots) or uniform(key, draw - 1) < appeal:
            stop += 1


@inline_kernel
def _near_a_spot(spots: Floats, key: int, draw: int) -> tuple[float, float]:
    spot = int(len(spots) * uniform(key, draw) ** 1.5)  # earlier spots are busier
    radius = spots[spot, 2] * math.sqrt(-2 * math.log(uniform(key, draw + 1)))
    angle = 2 * math.pi * uniform(key, draw + 2)
    return spots[spot, 0] + radius * math.cos(angle), spots[spot, 1] + radius * math.sin(angle)
