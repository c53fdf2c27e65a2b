"""What a scenario is: fixed sizes, and a kernel that writes the instance for a key."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from hypermatch_env.base.draft import FULL, Draft, make_draft
from hypermatch_env.base.limits import check_sizes, most_edges
from hypermatch_env.base.validation import whole_number
from hypermatch_env.errors import HyperMatchError
from hypermatch_env.instance import Instance, trusted_instance
from hypermatch_env.jit import by_class
from hypermatch_env.seeds import new_stream


@dataclass(frozen=True)
class Scenario:
    """A distribution over instances of one size, in which every vertex waits `d` steps."""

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

    def draw(self, key: int) -> Instance:
        """The instance for a key."""
        room, limit = self.room, most_edges(self.k)
        while True:
            draft = make_draft(self.n, self.k, min(room, limit), self.feature_width)
            count = write_instance(self.recipe, key, draft)
            if count != FULL:
                break
            if room >= limit:
                raise HyperMatchError(f"more than the limit of {limit:,} edges: lower n, d or k")
            room *= 4
        return trusted_instance(
            self.objective,
            self.n,
            self.d,
            draft.members[:count].copy(),
            draft.weights[:count].copy(),
            draft.solo_costs if self.has_solo_costs else None,
            features=draft.features,
        )

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Draw an instance."""
        return self.draw(new_stream(rng))


def sizes(n: int, d: int, k: int) -> tuple[int, int, int]:
    """Check a scenario's sizes."""
    checked = whole_number("n", n), whole_number("d", d), whole_number("k", k)
    check_sizes(*checked)
    return checked


@by_class
@singledispatch
def write_instance(recipe: Any, key: int, draft: Draft) -> int:
    """Fill a draft from `uniform(key, ...)`, and return the number of edges or `FULL`.

    Each scenario registers a kernel for its class of recipe.
    """
    raise NotImplementedError(type(recipe))
