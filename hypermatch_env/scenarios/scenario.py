"""What a scenario is: fixed sizes, and a kernel that writes the instance for a key."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, partial, singledispatch
from typing import Any, NamedTuple

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints, Members
from hypermatch_env.base.fingerprint import is_ours
from hypermatch_env.base.limits import check_sizes, most_edges
from hypermatch_env.base.progress import in_background
from hypermatch_env.base.validation import one_of, real_number, whole_number
from hypermatch_env.base.waiting import MOST_WAIT_COST
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import Instance, check_features, trusted_instance
from hypermatch_env.seeds import new_stream, stable_integers, stable_uniforms

FULL = -1  # a kernel returns this, in place of the number of edges, if they do not fit the draft
PATIENCES = ("full", "mixed", "hidden")
PATIENCE = 4  # the seed `[key, PATIENCE]` gives the random numbers for patience
_QUITTING = 6  # the seed `[key, _QUITTING]` gives those for withdrawals
_QUICK_SIZE = 1_000_000  # the largest n x k that is written without a progress bar


class Draft(NamedTuple):
    """The arrays that a kernel writes one instance into, with edges smallest vertex tuple first."""

    members: Members  # [room, k]
    weights: Floats  # [room]
    solo_costs: Floats  # [n], zeros at first
    features: Floats  # [n, feature_width], zeros at first


class Arrivals(NamedTuple):
    """Several vertices that might arrive at one time, each with the edges that it would reveal."""

    solo_costs: Floats  # [vertices]
    owners: Ints  # [edges] the vertex that reveals each edge, in ascending order
    ages: Ints  # [edges, k] how many steps earlier each member came, padded with 0
    gains: Floats  # [edges]


@dataclass(frozen=True)
class Scenario:
    """A distribution over instances of one size."""

    objective: str
    n: int
    d: int
    k: int
    recipe: Any  # the parameters, as a named tuple whose class is registered with `write_instance`
    room: int  # the edges to allocate for; an instance with more only costs a second try
    has_solo_costs: bool = False
    feature_width: int = 0
    patience: str = "full"  # under "mixed" or "hidden", each vertex draws its own from 1 to `d`
    feature_kind: str = field(default="plain", kw_only=True, repr=False)
    wait_cost: float = field(default=0.0, kw_only=True, repr=False)  # per step
    quit: float = field(default=0.0, kw_only=True, repr=False)  # the chance to withdraw in a step

    has_clock = False

    def __post_init__(self) -> None:
        check_features(self.feature_kind, self.feature_width)
        one_of("patience", self.patience, PATIENCES)
        real_number("wait_cost", self.wait_cost, most=MOST_WAIT_COST)
        real_number("quit", self.quit, most=1)

    @property
    def has_wait_costs(self) -> bool:
        """Whether waiting has a cost."""
        return self.wait_cost > 0

    @property
    def delay_matters(self) -> bool:
        """Whether waiting has a cost, or vertices withdraw."""
        return self.wait_cost > 0 or self.quit > 0

    @property
    def deadline_kind(self) -> str:
        """What policies see of its instances' deadlines."""
        return "hidden" if self.patience == "hidden" else "known"

    @property
    def full_patience(self) -> bool:
        """Whether every vertex waits `d` steps."""
        return self.patience == "full"

    @property
    def setting(self) -> Setting:
        """The setting of its instances."""
        return Setting(**{x.name: getattr(self, x.name) for x in fields(Setting)})

    @property
    def is_plain(self) -> bool:
        """Whether an instance is exactly what `write` writes, so that compiled code can draw it."""
        return self.full_patience and not self.delay_matters

    @cached_property
    def write(self) -> Callable[[Any, int, Draft], int]:
        """The kernel that is registered for the recipe."""
        return write_instance.dispatch(type(self.recipe))

    @property
    def is_quick(self) -> bool:
        """Whether `write` is quick enough to run where Ctrl-C cannot interrupt it."""
        return self.n * self.k <= _QUICK_SIZE

    def draw(self, key: int) -> Instance:
        """The instance for a key."""
        members, weights, solo_costs, features = self._fill(key)
        costs = solo_costs if self.has_solo_costs else None
        patience = self.draw_patience(self.n, key)
        arrays = members, weights, costs, patience, features, None
        kinds = self.deadline_kind, self.feature_kind
        waiting = self._draw_waiting(features, patience, key)
        return trusted_instance(self.objective, self.n, self.d, *arrays, *kinds, **waiting)

    def _draw_waiting(self, features: Floats, patience: Ints, key: int) -> dict[str, Any]:
        """The `wait_costs`, `grace` and `stays` of some vertices, where there are any."""
        waiting: dict[str, Any] = {}
        if self.wait_cost:
            waiting["wait_costs"] = self.wait_cost * self.cost_shares(features)
            waiting["grace"] = self.graces(features)
        if self.quit:
            luck, stays = stable_uniforms([key, _QUITTING], len(patience)), patience.copy()
            for chance in np.unique(chances := self.quit * self.quit_shares(features)):
                survival = (1 - chance) ** np.arange(self.d)  # to stay over so many steps
                stays[chances == chance] = (-survival).searchsorted(-luck[chances == chance])
            waiting["stays"] = np.minimum(stays, patience).astype(np.int32)
        return waiting

    def cost_shares(self, features: Floats) -> Floats:
        """The share of `wait_cost` that each vertex with these features costs."""
        return np.ones(len(features))

    def quit_shares(self, features: Floats) -> Floats:
        """Each vertex's chance to withdraw in a step, as a share of `quit`."""
        return np.ones(len(features))

    def graces(self, features: Floats) -> Floats | None:
        """The steps that each vertex waits at no cost, or None if all cost from the start."""
        return None

    def draw_patience(self, count: int, key: int) -> Ints:
        """Draw the patience of `count` vertices, independently of all else that the key gives."""
        if self.full_patience:
            return np.full(count, self.d, np.int32)
        return 1 + stable_integers([key, PATIENCE], self.d, count)

    def future(self, pool: Pool, rng: np.random.Generator, steps: int | None = None) -> Instance:
        """Draw how an episode goes on, given what it has revealed: for `steps` arrivals, or all.

        The instance numbers its vertices as `pool.past` does, and has only what is still to be
        decided: those who have left have no edges and cost nothing, and waiting that has been
        paid for counts as grace. Hidden deadlines and withdrawals are drawn too.
        """
        self.check_continues(pool.setting)
        steps = pool.to_come if steps is None else whole_number("steps", steps, least=0)
        steps, key = min(steps, pool.to_come), new_stream(rng)
        draft = self._draft_future(pool.past.features, steps, rng)
        patience = np.append(pool.past.patience, self.draw_patience(steps, key))
        patience[pool.rows] = pool.patience
        if pool.setting.deadline_kind == "hidden":
            patience[pool.rows] = rng.integers(pool.time + 1 - pool.vertices, self.d + 1)
        new = draft.features[len(draft.features) - steps :]
        features = np.concatenate([pool.past.features, new])
        waiting = self._waiting_on(pool, features, patience, key)
        return _joined(pool, draft._replace(features=features), self.objective, patience, waiting)

    def _waiting_on(self, pool: Pool, features: Floats, patience: Ints, key: int) -> dict[str, Any]:
        """The `wait_costs`, `grace` and `stays` of a future with these vertices."""
        waiting, ages = self._draw_waiting(features, patience, key), pool.time - pool.vertices
        if self.quit:  # The chance to withdraw does not depend on how long a vertex has waited.
            stays = waiting["stays"]
            stays[pool.rows] = np.minimum(ages + stays[pool.rows], patience[pool.rows])
        has_own = pool.setting.has_wait_costs and not pool.setting.has_clock  # They are per step.
        if self.wait_cost or has_own:
            costs, grace = np.zeros((2, len(patience)))
            kept = np.append(pool.rows, np.arange(len(pool.past.patience), len(patience)))
            for array, name in ((costs, "wait_costs"), (grace, "grace")):
                if waiting.get(name) is not None:
                    array[kept] = waiting[name][kept]
            if has_own:
                costs[pool.rows], grace[pool.rows] = pool.wait_costs, pool.grace
            grace[pool.rows] = np.maximum(ages, grace[pool.rows])
            waiting |= {"wait_costs": costs, "grace": grace}
        return waiting

    def check_continues(self, setting: Setting) -> None:
        """Raise `MisfitError`, saying why, unless `future` can go on from such an episode."""
        if type(self)._draft_future is Scenario._draft_future:
            raise MisfitError("this scenario cannot draw futures")
        ours, theirs = ((x.d, x.k, x.has_solo_costs, x.feature_width) for x in (self, setting))
        if ours != theirs:
            raise MisfitError(f"the model's d, k, solo costs and features are {ours}, not {theirs}")

    def _draft_future(self, features: Floats, steps: int, rng: np.random.Generator) -> Draft:
        """Draft the last d - 1 of the vertices with these features, and `steps` new ones."""
        raise NotImplementedError

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        """For each vertex of a key's instance, draw `count` that might have come instead."""
        raise MisfitError(
            "it needs a scenario that can draw other arrivals, such as random or ride"
        )

    def _fill(self, key: int) -> Draft:
        """The draft for a key, cut to its edges."""
        return self._written(self.n, partial(self.write, self.recipe, key))

    def _written(self, n: int, write: Callable[[Draft], int]) -> Draft:
        """Call `write` on ever larger drafts of `n` vertices until its edges fit, and trim it."""
        room, limit = self.room * n // self.n, most_edges(self.k)
        while True:
            rows = min(room, limit)
            by_edge = np.empty((rows, self.k), np.int32), np.empty(rows)
            draft = Draft(*by_edge, np.zeros(n), np.zeros((n, self.feature_width)))
            writing = partial(write, draft)
            count = writing() if self.is_quick else in_background("generating", writing)
            if count != FULL:
                members, weights = draft.members[:count].copy(), draft.weights[:count].copy()
                return Draft(members, weights, draft.solo_costs, draft.features)
            if room >= limit:
                raise HyperMatchError(f"more than the limit of {limit:,} edges: lower n, d or k")
            room = 4 * max(room, 1)

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Draw an instance."""
        return self.draw(new_stream(rng))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a user's kernel too, as a worker may never run the script that registers it."""
        state = vars(self) | {"write": self.write}
        if is_ours(self.write):
            del state["write"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. A stored one may lack `feature_kind`, which then follows the recipe."""
        is_ride = type(state["recipe"]).__name__ == "RideRecipe"
        vars(self).update({"feature_kind": "ride" if is_ride else "plain"} | state)


def sizes(n: int, d: int, k: int) -> tuple[int, int, int]:
    """Check a scenario's sizes."""
    checked = whole_number("n", n), whole_number("d", d), whole_number("k", k)
    check_sizes(*checked)
    return checked


@singledispatch
def write_instance(recipe: Any, key: int, draft: Draft) -> int:
    """Fill a draft from `uniform(key, ...)`, and return the number of edges or `FULL`.

    Each scenario registers a kernel for its class of recipe.
    """
    raise NotImplementedError(type(recipe))


def _joined(
    pool: Pool, draft: Draft, objective: str, patience: Ints, waiting: dict[str, Any]
) -> Instance:
    """Join the pool and a draft's new vertices into an instance with this `patience`.

    The draft's weights are for `objective`, and are converted if the pool's objective differs. Its
    features are those of all the instance's vertices.
    """
    setting, arrived, n = pool.setting, len(pool.past.patience), len(patience)
    first = n - len(draft.solo_costs)
    members = np.where(draft.members < 0, -1, draft.members + first).astype(np.int32)
    present = np.arange(n + 1) >= arrived  # the last entry is what padding (-1) reads
    present[pool.rows] = True
    rows = np.flatnonzero(present[members].all(axis=1) & (members.max(axis=1) >= arrived))
    solo_costs = np.append(pool.past.solo_costs, draft.solo_costs[arrived - first :])
    solo_costs *= present[:n]
    members, weights = members[rows], draft.weights[rows]
    if objective != setting.objective:  # an edge's saving and its cost add up to its solo costs
        weights = np.maximum(np.append(solo_costs, 0.0)[members].sum(axis=1) - weights, 0.0)
    kept = ~pool.releases  # The new instance adds its own.
    live = pool.past.members[pool.ids[kept] - pool.forgotten.edges]
    members, weights = np.concatenate([live, members]), np.append(pool.weights[kept], weights)
    order = np.lexsort(members.T[::-1])
    vertices = solo_costs if setting.has_solo_costs else None, patience, draft.features
    arrays = members[order], weights[order], *vertices
    return trusted_instance(
        setting.objective, n, setting.d, *arrays, feature_kind=setting.feature_kind, **waiting
    )
