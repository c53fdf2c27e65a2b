"""What a scenario is: fixed sizes, and a kernel that writes the instance for a key."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, partial, singledispatch
from typing import Any

import numpy as np

from hypermatch_env.base.arrays import Floats, Ints
from hypermatch_env.base.draft import FULL, Draft, make_draft
from hypermatch_env.base.fingerprint import is_ours
from hypermatch_env.base.limits import check_sizes, most_edges
from hypermatch_env.base.progress import in_background
from hypermatch_env.base.validation import one_of, whole_number
from hypermatch_env.engine.pool import Pool
from hypermatch_env.engine.setting import Setting
from hypermatch_env.errors import HyperMatchError, MisfitError
from hypermatch_env.instance import Instance, check_features, trusted_instance
from hypermatch_env.scenarios.futures import Arrivals, joined
from hypermatch_env.seeds import new_stream, stable_integers

PATIENCES = ("full", "mixed", "hidden")

_QUICK_SIZE = 1_000_000
PATIENCE, OTHER_ARRIVALS = 4, 5  # streams of random numbers


@dataclass(frozen=True)
class Scenario:
    """A distribution over instances of one size."""

    objective: str
    n: int
    d: int
    k: int
    recipe: Any
    """The parameters, as a named tuple whose class is registered with `write_instance`."""
    room: int
    """A number of edges that most instances stay under. More only cost a second try."""
    has_solo_costs: bool = False
    feature_width: int = 0
    patience: str = "full"
    """Of "full", all wait `d`. Of "mixed" or "hidden", each draws its own from 1 to `d`."""
    feature_kind: str = field(default="plain", kw_only=True, repr=False)

    def __post_init__(self) -> None:
        check_features(self.feature_kind, self.feature_width)
        one_of("patience", self.patience, PATIENCES)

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
        """Whether an instance is just what `write` writes."""
        return self.full_patience

    @cached_property
    def write(self) -> Callable[[Any, int, Draft], int]:
        """The kernel that is registered for the recipe."""
        return write_instance.dispatch(type(self.recipe))

    @property
    def is_quick(self) -> bool:
        """Whether `write` takes so little time that Ctrl-C can wait for it."""
        return self.n * self.k <= _QUICK_SIZE

    def draw(self, key: int) -> Instance:
        """The instance for a key."""
        members, weights, solo_costs, features = self._fill(key)
        costs = solo_costs if self.has_solo_costs else None
        arrays = members, weights, costs, self.draw_patience(self.n, key), features
        kinds = self.deadline_kind, self.feature_kind
        return trusted_instance(self.objective, self.n, self.d, *arrays, None, *kinds)

    def draw_patience(self, count: int, key: int) -> Ints:
        """The patience of so many vertices, independent of all else that the key gives."""
        if self.full_patience:
            return np.full(count, self.d, np.int32)
        return 1 + stable_integers([key, PATIENCE], self.d, count)

    def future(self, pool: Pool, rng: np.random.Generator, steps: int | None = None) -> Instance:
        """Draw how an episode goes on, given what it has revealed: for `steps` arrivals, or all.

        The instance numbers its vertices as `pool.past` does, and has only what is still to be
        decided: those who have left have no edges and cost nothing. Hidden deadlines are drawn too.
        """
        self.check_continues(pool.setting)
        steps = pool.to_come if steps is None else whole_number("steps", steps, least=0)
        steps, key = min(steps, pool.to_come), new_stream(rng)
        draft = self._go_on(pool.past.features, steps, rng)
        return joined(pool, draft, self.objective, self.draw_patience(steps, key), rng)

    def check_continues(self, setting: Setting) -> None:
        """Raise `MisfitError`, saying why, unless `future` can go on from such an episode."""
        if type(self)._go_on is Scenario._go_on:
            raise MisfitError("this scenario cannot draw futures")
        ours, theirs = ((x.d, x.k, x.has_solo_costs, x.feature_width) for x in (self, setting))
        if ours != theirs:
            raise MisfitError(f"the model's d, k, solo costs and features are {ours}, not {theirs}")

    def _go_on(self, features: Floats, steps: int, rng: np.random.Generator) -> Draft:
        """A draft of up to the last d - 1 vertices that have these features, and `steps` more."""
        raise NotImplementedError

    def other_arrivals(self, key: int, count: int) -> Iterator[Arrivals]:
        """For each vertex of a key's instance, `count` others that might have come in its place."""
        raise MisfitError(
            "it needs a scenario that can draw other arrivals, such as random or ride"
        )

    def _fill(self, key: int) -> Draft:
        """The draft for a key, cut to its edges."""
        return self._written(self.n, partial(self.write, self.recipe, key))

    def _written(self, n: int, write: Callable[[Draft], int]) -> Draft:
        """A draft of `n` vertices that has room for all that `write` writes, cut to its edges."""
        room, limit = self.room * n // self.n, most_edges(self.k)
        while True:
            draft = make_draft(n, self.k, min(room, limit), self.feature_width)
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
        """A user's kernel goes along: a worker may never run the script that registered it."""
        state = vars(self) | {"write": self.write}
        if is_ours(self.write):
            del state["write"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before `feature_kind` are rides if their recipe is."""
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
