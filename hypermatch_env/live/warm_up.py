"""Compile the kernels that a dispatcher will need, by playing made-up requests before real ones."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.live.dispatcher import Dispatcher
from hypermatch_env.market import Market, market_of, model_of
from hypermatch_env.markets.functions import FunctionModel
from hypermatch_env.markets.model import Row
from hypermatch_env.markets.wait_costs import WaitCosts
from hypermatch_env.offline.bitmask_dp import solve_by_dp
from hypermatch_env.offline.exact import pruned_search
from hypermatch_env.offline.lp_based import solve_by_lp_quickly
from hypermatch_env.scoring.lookup import make_policy, users_within
from hypermatch_env.trips.model import PLACES, RideModel

_WAIT = 10.0
# So many requests come so many seconds apart. Pools of each size have their own solver.
_PHASES = (60, 1.5), (60, 0.4), (70, 0.0)


def warm_up(market: Market, policy: Any, **options: Any) -> None:
    """Play a market of the same form, with a `Dispatcher`'s options. No user's function runs."""
    model: Any = model_of(market)
    policy = "adaptive" if users_within(make_policy(policy)) else policy
    options |= {"wait": _WAIT, "journal": None, "max_waiting": 1_000, "budget": 600}
    for cancels in (False, True):
        twin, rows = _twin(model)
        with (
            suppress(MisfitError),
            warnings.catch_warnings(action="ignore"),
            Dispatcher(market_of(twin), policy, **options) as dispatcher,
        ):
            _play(dispatcher, rows, cancels)
    _solve_in_every_way()


def _solve_in_every_way() -> None:
    """The solver picks its method by the pool, and made-up pools may not have met them all."""
    rng, triples = np.random.default_rng(0), np.array([*combinations(range(16), 3)], np.int32)
    members = triples[rng.random(len(triples)) < 0.3]
    gains = 1 + rng.random(len(members)) / 10
    solve_by_dp(members, gains)
    pruned_search(members, gains, 10**6)
    solve_by_lp_quickly(members, gains)


def _play(dispatcher: Dispatcher, rows: Iterator[Row], cancels: bool) -> None:
    gaps = [gap for count, gap in _PHASES for gap in [_WAIT, *[gap] * count]]
    for number, now in enumerate(np.cumsum(gaps).tolist()):
        with suppress(HyperMatchError):  # A made-up trip may be off the streets.
            dispatcher.submit(str(number), next(rows), now)
        if cancels and number % 7 == 0:
            dispatcher.cancel(str(number - 1), now)
    dispatcher.tick(now + _WAIT)


def _twin(model: FunctionModel | RideModel) -> tuple[Any, Iterator[Row]]:
    """A market that shows a policy the same setting, and endless rows for it."""
    rng, costs = np.random.default_rng(0), WaitCosts(0.001 if model.has_wait_costs else None)
    if isinstance(model, RideModel):
        places = np.array([40.0, 10.0]) + rng.random((40, 2)) * (2_000 if model.metres else 0.02)
        if model.network:
            known = model.network.places
            places = known[((known - known[0]) ** 2).sum(axis=1).argsort()[:40]]
        trips = iter(lambda: rng.choice(places, 2).ravel().tolist(), None)
        return replace(model, wait_costs=costs), (dict(zip(PLACES, x, strict=True)) for x in trips)

    def cost(rows: list[Row]) -> float:
        return 1 + 3 * (max(row["x"] for row in rows) - min(row["x"] for row in rows))

    function = cost if model.has_solo_costs else lambda rows: len(rows) - cost(rows)
    features = ("x",) * model.feature_width
    twin = replace(model, function=function, features=features, compatible=None, wait_costs=costs)
    return twin, iter(lambda: {"x": rng.random()}, None)
